import type { DeleteRangeRequest } from '../generated/public/etcdserverpb/DeleteRangeRequest.js';
import type { DeleteRangeResponse } from '../generated/public/etcdserverpb/DeleteRangeResponse.js';
import type { PutRequest } from '../generated/public/etcdserverpb/PutRequest.js';
import type { PutResponse } from '../generated/public/etcdserverpb/PutResponse.js';
import type { RangeRequest } from '../generated/public/etcdserverpb/RangeRequest.js';
import type { RangeResponse } from '../generated/public/etcdserverpb/RangeResponse.js';
import type { ResponseHeader } from '../generated/public/etcdserverpb/ResponseHeader.js';
import type { KeyValue as WireKeyValue } from '../generated/public/mvccpb/KeyValue.js';
import { type Bytes, type Keys, keyRange, toBuffer, Value } from './bytes.js';
import { SynodError, wholeNumber } from './errors.js';
import type { Names } from './known-options.js';
import { bigintOf, bufferOf, type Decoded } from './transport/wire.js';

/** One version of a key. */
export class KeyValue extends Value {
  constructor(
    readonly key: Buffer,
    value: Buffer,
    /** The revision at which the key last came into being. */
    readonly createRevision: number,
    /** The revision that wrote this version. */
    readonly modRevision: number,
    /** Counts the puts since the key was created, from 1. */
    readonly version: number,
    /** The lease whose end deletes the key, or 0n. */
    readonly lease: bigint,
  ) {
    super(value);
  }
}

/** A lease, or its id. */
export type LeaseId = bigint | { readonly id: bigint };

export interface PutOptions {
  /** Delete the key when this lease ends. */
  lease?: LeaseId;
  /** Return the version that this one replaces. */
  previous?: boolean;
}

export interface PutResult {
  revision: number;
  previous: KeyValue | undefined;
}

export interface RangeOptions {
  /** Read the store as it was at this revision. */
  revision?: number;
  limit?: number;
  sortBy?: 'key' | 'version' | 'createRevision' | 'modRevision' | 'value';
  descending?: boolean;
  keysOnly?: boolean;
  countOnly?: boolean;
  /** Inclusive filters. */
  minModRevision?: number;
  maxModRevision?: number;
  minCreateRevision?: number;
  maxCreateRevision?: number;
}

export interface RangeResult {
  /** The store's revision when it answered. */
  revision: number;
  entries: KeyValue[];
  /** All keys in the range, whatever the limit and the filters. */
  count: number;
  /** The limit left something out. */
  more: boolean;
}

export interface DeleteOptions {
  /** Return what was deleted. */
  previous?: boolean;
}

export interface DeleteResult {
  revision: number;
  deleted: number;
  previous: KeyValue[];
}

export const PUT_OPTIONS: Names<PutOptions> = { lease: true, previous: true };
export const DELETE_OPTIONS: Names<DeleteOptions> = { previous: true };
export const RANGE_OPTIONS: Names<RangeOptions> = {
  revision: true,
  limit: true,
  sortBy: true,
  descending: true,
  keysOnly: true,
  countOnly: true,
  minModRevision: true,
  maxModRevision: true,
  minCreateRevision: true,
  maxCreateRevision: true,
};

const SORT_TARGETS = {
  key: 'KEY',
  version: 'VERSION',
  createRevision: 'CREATE',
  modRevision: 'MOD',
  value: 'VALUE',
} as const;

/** As a decimal string, which protobuf.js encodes exactly. */
export function leaseIdOf(lease: LeaseId): string {
  const id = typeof lease === 'object' ? lease?.id : lease;
  if (typeof id === 'bigint' && BigInt.asIntN(64, id) === id) return id.toString();
  throw new SynodError('invalid', `a lease id is a bigint of 64 bits, not ${String(id)}`);
}

export function putRequest(key: Bytes, value: Bytes, { lease, previous }: PutOptions): PutRequest {
  return {
    key: toBuffer(key),
    value: toBuffer(value),
    lease: lease === undefined ? undefined : leaseIdOf(lease),
    prev_kv: previous,
  };
}

export function rangeRequest(keys: Keys, options: RangeOptions): RangeRequest {
  const { sortBy, descending } = options;
  if (sortBy !== undefined && !Object.hasOwn(SORT_TARGETS, sortBy)) {
    throw new SynodError('invalid', `sortBy must be one of ${Object.keys(SORT_TARGETS).join(', ')}`);
  }
  return {
    ...keyRange(keys),
    limit: wholeNumber('limit', options.limit),
    revision: wholeNumber('revision', options.revision),
    sort_order: descending ? 'DESCEND' : sortBy && 'ASCEND',
    sort_target: sortBy && SORT_TARGETS[sortBy],
    keys_only: options.keysOnly,
    count_only: options.countOnly,
    min_mod_revision: wholeNumber('minModRevision', options.minModRevision),
    max_mod_revision: wholeNumber('maxModRevision', options.maxModRevision),
    min_create_revision: wholeNumber('minCreateRevision', options.minCreateRevision),
    max_create_revision: wholeNumber('maxCreateRevision', options.maxCreateRevision),
  };
}

export function deleteRequest(keys: Keys, options: DeleteOptions): DeleteRangeRequest {
  const range = keyRange(keys);
  const isOpen = typeof keys === 'object' && 'from' in keys && keys.to === undefined;
  // A warning would come too late for the keys past that end.
  if (isOpen && ('to' in options || 'end' in options)) {
    throw new SynodError('invalid', 'the end of a range goes in the range, as { from, to }, and not among the options');
  }
  return { ...range, prev_kv: options.previous };
}

export function keyValueOf(wire: Decoded<WireKeyValue>): KeyValue {
  return new KeyValue(
    bufferOf(wire.key),
    bufferOf(wire.value),
    wire.create_revision.toNumber(),
    wire.mod_revision.toNumber(),
    wire.version.toNumber(),
    bigintOf(wire.lease),
  );
}

export function revisionOf({ header }: { header: Decoded<ResponseHeader> | null }): number {
  return header?.revision.toNumber() ?? 0;
}

export function putResultOf(wire: Decoded<PutResponse>): PutResult {
  return { revision: revisionOf(wire), previous: wire.prev_kv === null ? undefined : keyValueOf(wire.prev_kv) };
}

export function rangeResultOf(wire: Decoded<RangeResponse>): RangeResult {
  return {
    revision: revisionOf(wire),
    entries: wire.kvs.map(keyValueOf),
    count: wire.count.toNumber(),
    more: wire.more,
  };
}

export function deleteResultOf(wire: Decoded<DeleteRangeResponse>): DeleteResult {
  return { revision: revisionOf(wire), deleted: wire.deleted.toNumber(), previous: wire.prev_kvs.map(keyValueOf) };
}
