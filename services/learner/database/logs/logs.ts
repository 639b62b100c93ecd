import { type Pace, RECORD_UNITS, type Work } from '../../core/work.js';
import { type Chunk, Chunks } from '../disk/chunks.js';
import type { Disk } from '../disk/disk.js';
import { Records } from '../disk/records.js';
import { firstIndex, lowerBound } from '../search.js';
import { type LogRecord, NamedLog } from './named-log.js';

/** What a log counts against the quota besides its entries. */
const LOG_BYTES = 1024;
/** Trimmed chunks deleted at each checkpoint, on top of as many as it writes. */
const SWEEP_CHUNKS = 128;

export interface StoredLogs {
  records: number;
  nextId: number;
}

/** All named logs. */
export class Logs {
  private readonly byName = new Map<string, NamedLog>();
  private names: string[] = [];
  private readonly unsaved = new Set<NamedLog>();
  /** Logs that may have stored chunks below their first offset. */
  private readonly trimmed = new Set<NamedLog>();
  private swept: NamedLog[] = [];
  private changed = new Set<string>();
  private readonly chunks: Chunks;
  private readonly records: Records;
  private stored: StoredLogs = { records: 0, nextId: 1 };
  private nextId = 1;
  /** Against the quota. */
  bytes = 0;
  unsavedBytes = 0;

  constructor(disk: Disk) {
    this.chunks = new Chunks(disk);
    this.records = new Records(disk, 'log');
  }

  get size(): number {
    return this.byName.size;
  }

  get needsSweeping(): boolean {
    return this.trimmed.size > 0;
  }

  get unsavedRows(): number {
    return this.unsaved.size;
  }

  get(name: string): NamedLog | undefined {
    return this.byName.get(name);
  }

  /** Up to `limit` logs in order of name, from `name` on. */
  from(name: string, limit: number): NamedLog[] {
    const start = lowerBound(this.names, name);
    return this.names.slice(start, start + limit).map((found) => this.byName.get(found) as NamedLog);
  }

  create(name: string, first: number): NamedLog {
    const limits = { maxEntries: 0, maxBytes: 0 };
    const record = { name, first, next: first, firstPosition: 0, nextPosition: 0, ...limits, deleted: false };
    const log = new NamedLog(this.nextId++, record, this.chunks);
    this.byName.set(name, log);
    this.names.splice(lowerBound(this.names, name), 0, name);
    this.bytes += LOG_BYTES;
    this.unsaved.add(log);
    return log;
  }

  /** Every change to a log goes through here, to be counted and stored. */
  change(log: NamedLog, edit: () => void): void {
    const { bytes } = log;
    const { first, nextPosition } = log.record;
    edit();
    this.bytes += log.bytes - bytes;
    this.unsavedBytes += log.record.nextPosition - nextPosition;
    if (log.record.first > first) this.trimmed.add(log);
    this.unsaved.add(log);
    this.changed.add(log.record.name);
  }

  delete(log: NamedLog): void {
    this.change(log, () => log.trim(log.record.next));
    log.record.deleted = true;
    this.trimmed.add(log);
    this.byName.delete(log.record.name);
    this.names.splice(lowerBound(this.names, log.record.name), 1);
    this.bytes -= LOG_BYTES;
  }

  /** The names of the logs that changed since the last call. */
  takeChanged(): string[] {
    if (this.changed.size === 0) return [];
    const names = [...this.changed];
    this.changed = new Set();
    return names;
  }

  *load(stored: StoredLogs, pace: Pace): Work {
    this.stored = stored;
    this.nextId = stored.nextId;
    for (const [id, data] of this.records.load(stored.records)) {
      if (pace.spend(RECORD_UNITS)) yield;
      const log = new NamedLog(Number(id), JSON.parse(data.toString()) as LogRecord, this.chunks);
      if (log.record.first > 0 || log.record.deleted) this.trimmed.add(log);
      if (log.record.deleted) continue;
      this.byName.set(log.record.name, log);
      this.bytes += LOG_BYTES + log.bytes;
    }
    this.names = [...this.byName.keys()].sort();
  }

  /** Forgets the chunks that were trimmed before they were stored. */
  dropTrimmed(): void {
    for (const { unsaved, record } of this.unsaved) {
      const count = firstIndex(0, unsaved.length, (index) => (unsaved[index] as Chunk).next > record.first);
      for (const chunk of unsaved.splice(0, count)) this.unsavedBytes -= chunk.entries().length;
    }
  }

  /** Writes what changed, inside `Disk.commit`. Unless `keepTrimmed`, it also deletes some of what was trimmed. */
  save(keepTrimmed: boolean): StoredLogs {
    // Deleting comes first, so that on a full disk the writing can use its room.
    this.swept = keepTrimmed ? [] : this.sweep();
    let { records } = this.stored;
    for (const log of this.unsaved) {
      for (const chunk of log.unsaved) this.chunks.write(log.id, chunk);
      records += this.records.setJson(String(log.id), log.record);
    }
    for (const log of this.swept) if (log.record.deleted) records += this.records.set(String(log.id), null);
    return { records, nextId: this.nextId };
  }

  saved(stored: StoredLogs): void {
    this.stored = stored;
    for (const log of this.unsaved) log.unsaved = [];
    for (const log of this.swept) this.trimmed.delete(log);
    this.unsaved.clear();
    this.unsavedBytes = 0;
  }

  /** Deletes a bounded number of trimmed chunks, and returns the logs that have none left. */
  private sweep(): NamedLog[] {
    let budget = SWEEP_CHUNKS;
    for (const log of this.unsaved) budget += log.unsaved.length + 1;
    const swept: NamedLog[] = [];
    for (const log of this.trimmed) {
      budget -= this.chunks.deleteBelow(log.id, log.record.first, budget);
      if (budget === 0) break;
      swept.push(log);
      if (--budget === 0) break;
    }
    return swept;
  }
}
