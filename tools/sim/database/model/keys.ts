import type { Compare__Output } from '../../../../generated/public/etcdserverpb/Compare.js';
import type { DeleteRangeRequest__Output } from '../../../../generated/public/etcdserverpb/DeleteRangeRequest.js';
import type { PutRequest__Output } from '../../../../generated/public/etcdserverpb/PutRequest.js';
import type { RangeRequest__Output } from '../../../../generated/public/etcdserverpb/RangeRequest.js';
import type { TxnRequest__Output } from '../../../../generated/public/etcdserverpb/TxnRequest.js';
import { Refused } from './expected.js';

/** Spelled as a `mvccpb.KeyValue`. A deletion has version 0. */
export interface Entry {
  key: string;
  value: string;
  create_revision: number;
  mod_revision: number;
  version: number;
  lease: string;
}

export interface Span {
  key: Buffer | string;
  range_end: Buffer | string;
}

export function covers({ key, range_end: end }: Span, candidate: string): boolean {
  if (end.length === 0) return candidate === String(key);
  return candidate >= String(key) && (String(end) === '\0' || candidate < String(end));
}

/** The keys as nothing but the list of all their changes, of which compaction removes none. */
export class KeysModel {
  constructor(
    /** Copies share it, and each reads it up to its own revision. */
    readonly changes: Entry[] = [],
    public revision = 1,
    public compacted = -1,
  ) {}

  copy(): KeysModel {
    return new KeysModel(this.changes, this.revision, this.compacted);
  }

  /** In key order. */
  at(revision: number, span?: Span): Entry[] {
    const latest = new Map<string, Entry>();
    for (const change of this.changes) if (change.mod_revision <= revision) latest.set(change.key, change);
    const live = [...latest.values()].filter(({ key, version }) => version > 0 && (!span || covers(span, key)));
    return live.sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  /** All that `write` changes becomes one revision, or nothing if it throws. It is given that revision. */
  atomically(write: (revision: number) => object): object {
    const before = this.changes.length;
    try {
      const response = write(this.revision + 1);
      if (this.changes.length > before) this.revision++;
      return { ...response, header: { revision: this.revision } };
    } catch (error) {
      this.changes.length = before;
      throw error;
    }
  }

  /** `now` includes the writes of a transaction so far. */
  range(request: RangeRequest__Output, now: number): object {
    const revision = Number(request.revision);
    if (revision > this.revision) throw new Refused('future revision');
    if (revision > 0 && revision < this.compacted) throw new Refused('compacted');
    const all = this.at(revision || now, request);
    const newest = Number(request.max_create_revision) || Number.POSITIVE_INFINITY;
    const found = all.filter((entry) => entry.create_revision <= newest);
    if (request.sort_target === 'CREATE') found.sort((a, b) => a.create_revision - b.create_revision);
    if (request.sort_order === 'DESCEND') found.reverse();
    const kvs = found.slice(0, Number(request.limit) || undefined);
    return { kvs, more: kvs.length < found.length, count: all.length };
  }

  put(request: PutRequest__Output, now: number, leases: { has(id: string): boolean }): object {
    const { key, value, lease, prev_kv, ignore_value } = request;
    if (lease !== '0' && !leases.has(lease)) throw new Refused('lease not found');
    const [old] = this.at(now, { key, range_end: '' });
    if (ignore_value && !old) throw new Refused('key not found');
    const numbers = {
      create_revision: old?.create_revision ?? now,
      mod_revision: now,
      version: (old?.version ?? 0) + 1,
    };
    this.changes.push({ key: String(key), value: ignore_value && old ? old.value : String(value), lease, ...numbers });
    return { prev_kv: (prev_kv && old) || null };
  }

  deleteRange(request: DeleteRangeRequest__Output, now: number): object {
    const doomed = this.at(now, request);
    this.remove(doomed, now);
    return { deleted: doomed.length, prev_kvs: request.prev_kv ? doomed : [] };
  }

  remove(entries: Entry[], now: number): void {
    for (const { key } of entries) {
      this.changes.push({ key, value: '', lease: '0', create_revision: 0, mod_revision: now, version: 0 });
    }
  }

  txn(request: TxnRequest__Output, now: number, leases: { has(id: string): boolean }): object {
    const succeeded = request.compare.every((compare) => this.holds(compare));
    const responses = (succeeded ? request.success : request.failure).map((step) => {
      if (step.request_put) return { response_put: this.put(step.request_put, now, leases) };
      if (step.request_range) return { response_range: this.range(step.request_range, now) };
      return { response_delete_range: this.deleteRange(step.request_delete_range as DeleteRangeRequest__Output, now) };
    });
    return { succeeded, responses };
  }

  compact(revision: number): object {
    if (revision <= this.compacted) throw new Refused('compacted');
    if (revision > this.revision) throw new Refused('future revision');
    this.compacted = revision;
    return { header: { revision: this.revision } };
  }

  private holds(compare: Compare__Output): boolean {
    const [entry] = this.at(this.revision, compare);
    const field =
      compare.target === 'MOD' ? 'mod_revision' : compare.target === 'CREATE' ? 'create_revision' : 'version';
    const order = Math.sign((entry?.[field] ?? 0) - Number(compare[field]));
    return { EQUAL: order === 0, NOT_EQUAL: order !== 0, LESS: order < 0, GREATER: order > 0 }[compare.result];
  }
}
