import type { AgeLogs__Output } from '../../../../generated/public/synod/v1/AgeLogs.js';
import type { AppendRequest__Output } from '../../../../generated/public/synod/v1/AppendRequest.js';
import type { ReadLogRequest__Output } from '../../../../generated/public/synod/v1/ReadLogRequest.js';
import { Refused } from './expected.js';

interface Log {
  /** From offset 0, trimmed ones included. */
  readonly entries: readonly string[];
  readonly first: number;
  readonly maxEntries: number;
  readonly maxAgeSeconds: number;
  readonly agedSlot: number;
  /** By offset, for the entries that were there when the log last aged. */
  readonly agesMs: readonly number[];
}

const EMPTY: Log = { entries: [], first: 0, maxEntries: 0, maxAgeSeconds: 0, agedSlot: 0, agesMs: [] };

/** Each log as an array. */
export class LogsModel {
  constructor(readonly logs = new Map<string, Log>()) {}

  copy(): LogsModel {
    return new LogsModel(new Map(this.logs));
  }

  get(name: string): Log {
    return this.logs.get(name) ?? EMPTY;
  }

  append({ log, values, expected_offset }: AppendRequest__Output): object {
    const { entries } = this.get(log);
    if (expected_offset !== undefined && Number(expected_offset) !== entries.length) {
      throw new Refused(`is ${entries.length}, not`);
    }
    this.change(log, { entries: [...entries, ...values.map(String)] });
    return { offset: entries.length };
  }

  read({ log, offset, limit }: ReadLogRequest__Output): object {
    const { entries, first } = this.get(log);
    const from = Number(offset ?? first);
    if (from < first) throw new Refused(`begins at ${first}`);
    const values = entries.slice(from).slice(0, Number(limit) || undefined);
    return { offset: from, values, first_offset: first, next_offset: entries.length };
  }

  trim(name: string, before: number): object {
    const { entries, first } = this.get(name);
    if (before > entries.length) throw new Refused(`next offset is ${entries.length}`);
    if (this.logs.has(name)) this.change(name, { first: Math.max(first, before) });
    return this.describe(name);
  }

  retain(name: string, maxEntries: number, maxAgeSeconds: number): object {
    this.change(name, { maxEntries, maxAgeSeconds, ...(maxAgeSeconds === 0 && { agedSlot: 0, agesMs: [] }) });
    return this.describe(name);
  }

  /** Right for limits of a few seconds, where the database has no need to round ages down. */
  age({ name, aged_slot, elapsed_ms }: AgeLogs__Output['logs'][number], slot: number): void {
    const { entries, maxAgeSeconds, agedSlot, agesMs } = this.get(name);
    if (maxAgeSeconds === 0 || agedSlot !== Number(aged_slot)) return;
    const older = entries.map((_, offset) => (agesMs[offset] ?? -Number(elapsed_ms)) + Number(elapsed_ms));
    this.change(name, { agedSlot: slot, agesMs: older });
  }

  describe(name: string): object {
    const { entries, first, maxEntries, maxAgeSeconds } = this.get(name);
    const retention = { max_entries: maxEntries, max_age_seconds: maxAgeSeconds };
    return { info: { first_offset: first, next_offset: entries.length, retention } };
  }

  private change(name: string, change: Partial<Log>): void {
    const log = { ...this.get(name), ...change };
    const first = log.maxEntries > 0 ? Math.max(log.first, log.entries.length - log.maxEntries) : log.first;
    const tooOld = log.agesMs.filter((ageMs) => ageMs >= log.maxAgeSeconds * 1000).length;
    this.logs.set(name, { ...log, first: Math.max(first, tooOld) });
  }
}
