import { messageOf } from '../../../../lib/runtime/rpc-error.js';
import { Chunks } from '../disk/chunks.js';
import type { Disk } from '../disk/disk.js';
import { readPage } from '../disk/page-rows.js';
import { type RecordKind, Records } from '../disk/records.js';
import type { DatabaseHost } from '../host.js';
import type { LogRecord } from '../logs/named-log.js';
import { type Checkpoint, readCheckpoint } from '../state-machine.js';
import type { LocalAlarms } from './local-alarms.js';

/** A start has just read all but the logs' entries, and has catching up to do. */
const FIRST_PASS_MS = 10 * 60_000;
const BETWEEN_PASSES_MS = 6 * 3_600_000;
const BETWEEN_SLICES_MS = 100;
const SLICE_BYTES = 256 * 1024;
/** What finding a row costs, however small it is. */
const ROW_BYTES = 4096;

/** Yields the size of each row that it has checked, and throws a `DamageError` at the first that is wrong or missing. */
type Pass = Generator<number, void, void>;

/** Checks everything in the file. Checkpoints may be stored between its steps, so each step asks afresh what must exist. */
export function* scanFile(disk: Disk): Pass {
  const stored = (): Checkpoint => readCheckpoint(disk) as Checkpoint;
  if (readCheckpoint(disk) === undefined) return;
  const end = stored().contents.pages.next;
  for (let id = 0; ; id++) {
    const { first, next } = stored().contents.pages;
    id = Math.max(id, first);
    if (id >= Math.min(end, next)) break;
    yield readPage(disk, id).length;
  }
  for (const kind of ['core', 'lease', 'register', 'users', 'log'] as const) {
    const records = new Records(disk, kind);
    for (const [name, data] of records.entries(1)) {
      yield data.length;
      if (kind === 'log') yield* scanLog(disk, records, name);
    }
    records.checkCount(countOf(kind, stored()));
    yield 0;
  }
}

function countOf(kind: Exclude<RecordKind, 'meta'>, { coreRecords, contents }: Checkpoint): number {
  const { leases, registers, users = 0, logs } = contents;
  return { core: coreRecords, lease: leases, register: registers, users, log: logs.records }[kind];
}

/** Up to where the log ended when its turn came, since it may grow faster than it is read. */
function* scanLog(disk: Disk, records: Records, id: string): Pass {
  let end = Number.POSITIVE_INFINITY;
  for (let offset = 0; ; ) {
    const data = records.get(id);
    if (data === undefined) return;
    const { first, next } = JSON.parse(data.toString()) as LogRecord;
    offset = Math.max(offset, first);
    end = Math.min(end, next);
    if (offset >= end) return;
    // A new reader each time, which has nothing in its cache.
    const chunk = new Chunks(disk).read(Number(id), offset);
    offset = chunk.next;
    yield chunk.entries().length;
  }
}

/** Reads the whole file again and again, slowly, so that damage is found while another copy is still sound. */
export class Scanner {
  private soundAtMs: number;
  private pass: { disk: Disk; steps: Pass } | undefined;

  constructor(
    /** A snapshot replaces it. */
    private readonly disk: () => Disk,
    private readonly host: DatabaseHost,
    private readonly alarms: LocalAlarms,
  ) {
    this.soundAtMs = host.now();
  }

  /** Since the last pass that found nothing, or since the start. */
  get ageMs(): number {
    return this.host.now() - this.soundAtMs;
  }

  start(): void {
    this.host.within(FIRST_PASS_MS, () => this.step());
  }

  private step(): void {
    try {
      if (!this.readSlice()) {
        this.host.after(BETWEEN_SLICES_MS, () => this.step());
        return;
      }
      this.soundAtMs = this.host.now();
    } catch (error) {
      // A row that the disk cannot read is as lost as one that it reads wrongly.
      this.alarms.setDamage(messageOf(error));
    }
    this.pass = undefined;
    this.host.within(BETWEEN_PASSES_MS, () => this.step());
  }

  /** Returns whether the pass is over. */
  private readSlice(): boolean {
    const disk = this.disk();
    if (this.pass?.disk !== disk) this.pass = { disk, steps: scanFile(disk) };
    for (let bytes = 0; bytes < SLICE_BYTES; ) {
      const { done, value } = this.pass.steps.next();
      if (done) return true;
      bytes += value + ROW_BYTES;
    }
    return false;
  }
}
