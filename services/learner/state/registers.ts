import type { Disk } from '../store/disk.js';
import { Records } from '../store/records.js';

/** The registers that changes of epoch moved out of the acceptors. Only the newest are in memory. */
export class Registers {
  private readonly unsaved = new Map<string, Buffer>();
  private readonly records: Records;
  private storedCount = 0;

  constructor(disk: Disk) {
    this.records = new Records(disk, 'register');
  }

  get size(): number {
    return this.storedCount + this.unsaved.size;
  }

  get(name: string): Buffer | undefined {
    // With none stored, the table may still hold those of an abandoned restore.
    return this.unsaved.get(name) ?? (this.storedCount > 0 ? this.records.get(name) : undefined);
  }

  /** The first value for a name stays. */
  add(name: string, value: Buffer): void {
    if (this.get(name) === undefined) this.unsaved.set(name, Buffer.from(value));
  }

  /** At least the registers that are there at the first step. One that is saved meanwhile may come twice. */
  *entries(): Generator<[string, Buffer]> {
    const anyStored = this.storedCount > 0;
    yield* [...this.unsaved];
    if (anyStored) yield* this.records.entries();
  }

  /** Checks them all, because a register that went missing would read as empty and could be written again. */
  load(count: number): void {
    for (const _ of this.records.load(count)) this.storedCount++;
  }

  save(): void {
    for (const [name, value] of this.unsaved) this.records.set(name, value);
  }

  saved(): void {
    this.storedCount += this.unsaved.size;
    this.unsaved.clear();
  }
}
