import { MAX_LEASE_TTL_SECONDS, MIN_LEASE_TTL_SECONDS } from '../../lib/public/limits.js';
import { WireReader } from '../../lib/public/wire-reader.js';
import { WireWriter } from '../../lib/public/wire-writer.js';
import { RpcError } from '../../lib/runtime/rpc-error.js';
import type { Entry } from './bolt-format.js';
import { damaged, SnapshotError } from './snapshot-error.js';

// What etcd keeps in the buckets `key` and `lease`. Its own numbers are big-endian.

/** The main revision, an underscore, and the order within the revision. A deletion has a `t` after it. */
const REVISION_BYTES = 17;
const SEPARATOR = { at: 8, byte: 0x5f } as const;
const DELETION = 0x74;
/** Half of what a double counts exactly, so that the cluster has room to go on. */
const MAX_REVISION = 2 ** 52;
const NO_BYTES: Buffer = Buffer.alloc(0);

/** A put or a deletion: the fields of a `mvccpb.KeyValue`. */
export interface Change {
  /** One character for each byte. */
  key: string;
  createRevision: number;
  modRevision: number;
  /** 0 for a deletion. */
  version: number;
  value: Buffer;
  lease: bigint;
}

export interface Lease {
  id: bigint;
  ttlSeconds: number;
}

export function readRevision(bytes: Buffer): number {
  if (bytes.length < REVISION_BYTES || bytes[SEPARATOR.at] !== SEPARATOR.byte) throw damaged('a revision is malformed');
  const revision = bytes.readUInt32BE(0) * 2 ** 32 + bytes.readUInt32BE(4);
  if (revision > MAX_REVISION) throw new SnapshotError('has a revision above 2^52, which is more than Synod counts to');
  return revision;
}

export function revisionBytes(revision: number, order = 0, deleted = false): Buffer {
  const bytes = Buffer.alloc(REVISION_BYTES + Number(deleted), DELETION);
  bytes.writeBigUInt64BE(BigInt(revision));
  bytes[SEPARATOR.at] = SEPARATOR.byte;
  bytes.writeBigUInt64BE(BigInt(order), SEPARATOR.at + 1);
  return bytes;
}

/** Undefined for the empty record with which `etcdutl snapshot restore --bump-revision` moves the revision on. */
export function readChange({ key: name, value: encoded }: Entry): Change | undefined {
  const revision = readRevision(name);
  if (encoded.length === 0) return undefined;
  const what = (): string => `the change at revision ${revision}`;
  const change = decoding(what, () => decodeChange(encoded));
  const { key, createRevision, modRevision, version } = change;
  if (key !== '' && revision > 0 && name.length === REVISION_BYTES + 1 && name[REVISION_BYTES] === DELETION) {
    return { key, createRevision: 0, modRevision: revision, version: 0, value: NO_BYTES, lease: 0n };
  }
  const counts = createRevision > 0 && createRevision <= revision && version > 0 && version <= MAX_REVISION;
  if (key === '' || name.length !== REVISION_BYTES || modRevision !== revision || !counts) {
    throw damaged(`${what()} contradicts itself`);
  }
  return change;
}

/** `order` counts the changes of its revision. */
export function changeEntry(change: Change, order: number): Entry {
  const deleted = change.version === 0;
  const out = new WireWriter(change.key.length + change.value.length + 64);
  if (deleted) out.latin1(1, change.key);
  else encodeChange(out, change);
  return { key: revisionBytes(change.modRevision, order, deleted), value: out.view() };
}

export function decodeChange(encoded: Buffer): Change {
  const change: Change = { key: '', createRevision: 0, modRevision: 0, version: 0, value: NO_BYTES, lease: 0n };
  for (const reader = new WireReader(encoded); reader.next(); ) {
    if (reader.field === 1) change.key = reader.latin1();
    else if (reader.field === 2) change.createRevision = reader.int();
    else if (reader.field === 3) change.modRevision = reader.int();
    else if (reader.field === 4) change.version = reader.int();
    else if (reader.field === 5) change.value = reader.bytes();
    else if (reader.field === 6) change.lease = reader.bigint();
    else reader.skip();
  }
  return change;
}

export function encodeChange(
  out: WireWriter,
  { key, createRevision, modRevision, version, value, lease }: Change,
): void {
  out.latin1(1, key).uint(2, createRevision).uint(3, modRevision).uint(4, version);
  if (value.length > 0) out.bytes(5, value);
  out.bigint(6, lease);
}

/** No deadline is stored, so a lease starts its whole time afresh. */
export function readLease({ key, value }: Entry): Lease {
  const lease = { id: 0n, ttlSeconds: 0 };
  decoding(
    () => 'a lease',
    () => {
      for (const reader = new WireReader(value); reader.next(); ) {
        if (reader.field === 1) lease.id = reader.bigint();
        else if (reader.field === 2) lease.ttlSeconds = Math.max(reader.int(), MIN_LEASE_TTL_SECONDS);
        else reader.skip();
      }
    },
  );
  const { id, ttlSeconds } = lease;
  if (id === 0n || !key.equals(leaseKey(id)) || ttlSeconds === 0 || ttlSeconds > MAX_LEASE_TTL_SECONDS) {
    throw damaged(`lease ${id} contradicts itself`);
  }
  return lease;
}

export function leaseEntry({ id, ttlSeconds }: Lease): Entry {
  return { key: leaseKey(id), value: new WireWriter(32).bigint(1, id).uint(2, ttlSeconds).view() };
}

function leaseKey(id: bigint): Buffer {
  const key = Buffer.alloc(8);
  key.writeBigInt64BE(id);
  return key;
}

export function decoding<T>(what: () => string, decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw error instanceof RpcError ? damaged(`${what()} cannot be decoded`) : error;
  }
}
