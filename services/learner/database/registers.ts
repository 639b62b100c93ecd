import { type Pace, RECORD_UNITS, type Work } from '../core/work.js';
import type { Disk } from './disk/disk.js';
import { Records } from './disk/records.js';

/** What a register counts against the logs' quota besides its name and value. */
const REGISTER_BYTES = 128;

/** The registers that changes of epoch moved out of the acceptors. Only the newest are in memory. */
export class Registers {
  private readonly unsaved = new Map<string, Buffer>();
  private readonly records: Records;
  private storedCount = 0;
  /** For each copy under way, the names that came after it began. */
  private readonly latecomers = new Set<Set<string>>();
  /** Against the quota. */
  bytes = 0;

  constructor(disk: Disk) {
    this.records = new Records(disk, 'register');
  }

  get size(): number {
    return this.storedCount + this.unsaved.size;
  }

  get unsavedRows(): number {
    return this.unsaved.size;
  }

  get(name: string): Buffer | undefined {
    // With none stored, the table may still hold those of an abandoned restore.
    return this.unsaved.get(name) ?? (this.storedCount > 0 ? this.records.get(name) : undefined);
  }

  /** The first value for a name stays. */
  add(name: string, value: Buffer): void {
    if (this.get(name) !== undefined) return;
    this.unsaved.set(name, Buffer.from(value));
    this.bytes += costOf(name, value);
    for (const names of this.latecomers) names.add(name);
  }

  /** The registers that are there now, readable until `release`. One that is saved meanwhile may come twice. */
  copy(): { entries: Iterable<[string, Buffer]>; release(): void } {
    const unsaved = [...this.unsaved];
    const stored = this.storedCount > 0 ? this.records.entries() : [];
    const late = new Set<string>();
    this.latecomers.add(late);
    function* entries(): Generator<[string, Buffer]> {
      yield* unsaved;
      for (const entry of stored) if (!late.has(entry[0])) yield entry;
    }
    return { entries: entries(), release: () => void this.latecomers.delete(late) };
  }

  /** Checks them all, because a register that went missing would read as empty and could be written again. */
  *load(count: number, pace: Pace): Work {
    for (const [name, value] of this.records.load(count)) {
      this.bytes += costOf(name, value);
      if (pace.spend(RECORD_UNITS)) yield;
    }
    this.storedCount = count;
  }

  save(): void {
    for (const [name, value] of this.unsaved) this.records.set(name, value);
  }

  saved(): void {
    this.storedCount += this.unsaved.size;
    this.unsaved.clear();
  }
}

function costOf(name: string, value: Buffer): number {
  return Buffer.byteLength(name) + value.length + REGISTER_BYTES;
}
