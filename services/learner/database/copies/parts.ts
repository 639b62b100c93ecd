import type { StatePart, StatePart__Output } from '../../../../generated/public/synod/v1/StatePart.js';
import { MAX_LOG_AGE_SECONDS, nameProblem } from '../../../../lib/public/limits.js';
import { publicCodec } from '../../../../lib/public/protos.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Contents } from '../contents.js';
import type { Version } from '../keys/version.js';
import { MAX_COHORTS } from '../logs/ages.js';
import { readTable, type Table } from '../users/table.js';

// Contents as a sequence of encoded `synod.v1.StatePart`s, and back. Backups and snapshots both consist of these.

/** A part ends once it holds this much. With one value of the largest size it still fits in a message. */
const PART_BYTES = 256 * 1024;
const USERS_FIELD = 7;
/** A part also ends once so many versions were looked at for it. A field that nobody knows keeps it from being empty. */
const PART_VERSIONS = 32_768;
const END_OF_PART = new WireWriter().uint(15, 1).finish();
/** Changes pile up in memory while the keys are being copied. */
const MAX_PILED_CHANGES = 3_000_000;

/** A reader that takes nothing for this long is cut off, because a copy holds cleaning back. */
export const COPY_STALL_MS = 30_000;

const partCodec = publicCodec<StatePart, StatePart__Output>('synod.v1.StatePart');

/** The contents as they were at one moment, readable while they go on changing. */
export interface Copy {
  /** Each step takes a bounded time. */
  parts: Iterable<Buffer>;
  estimatedBytes: number;
  /** The oldest format of a backup that can hold it. */
  format: number;
  /** Until this is called, nothing that compaction or trimming freed is cleaned up. */
  release(): void;
}

/** Call it between slots. */
export function copyContents(contents: Contents): Copy {
  const { keys, leases, logs, registers } = contents;
  const { revision } = keys;
  const { compacted } = keys.history;
  const gaps = keys.gaps.all.map(({ lastKept, resumed }) => ({ last_kept: lastKept, resumed }));
  const heldLeases = [...leases.values()];
  const { end } = keys.history;
  const heldLogs = logs.from('', logs.size).map((log) => ({ log, ...log.record }));
  const heldRegisters = registers.copy();
  const heldUsers = contents.users.encoded?.bytes;
  const unpinKeys = contents.pin('keys');
  const unpinLogs = contents.pin('logs');
  let maxChanges = keys.history.length + MAX_PILED_CHANGES;
  const versionField = (version: Version): Buffer =>
    new WireWriter(version.size + 16).bytes(3, keys.keyValue(version)).view();

  /** Each is a `StatePart` with one element, so that any run of them is one too. */
  function* fields(): Generator<Buffer> {
    yield partCodec.encode({ revisions: { current: revision, compacted, gaps } });
    for (const { id, ttlSeconds, renewedSlot } of heldLeases) {
      yield partCodec.encode({ leases: [{ id: String(id), ttl_seconds: ttlSeconds, renewed_slot: renewedSlot }] });
    }
    let passed = 0;
    for (const version of keys.pages.owners()) {
      if (version.visibleAt(compacted) && version.modRevision < compacted) yield versionField(version);
      else if (++passed % PART_VERSIONS === 0) yield END_OF_PART;
    }
    for (let position = keys.history.positionOf(compacted); position < end; position++) {
      yield versionField(keys.history.at(position));
    }
    unpinKeys();
    maxChanges = Number.POSITIVE_INFINITY;
    for (const { name, first, maxEntries, maxBytes, ages } of heldLogs) {
      const retention = { max_entries: maxEntries, max_bytes: maxBytes, max_age_seconds: ages?.maxSeconds };
      const cohorts = ages?.cohorts.map(({ end, ageMs }) => ({ end, age_ms: ageMs }));
      yield partCodec.encode({ logs: [{ name, first_offset: first, retention, aged_slot: ages?.slot, cohorts }] });
    }
    for (const { log, name, first, next } of heldLogs) {
      for (let offset = first; offset < next; ) {
        const out = new WireWriter();
        const mark = out.open(5);
        out.bytes(1, Buffer.from(name)).uint(3, offset);
        offset = log.read(offset, next, PART_BYTES / 2, (entries) => out.raw(entries));
        yield out.close(mark).view();
      }
    }
    for (const [name, value] of heldRegisters.entries) yield partCodec.encode({ registers: [{ name, value }] });
    if (heldUsers !== undefined) yield new WireWriter().bytes(USERS_FIELD, heldUsers).view();
  }

  function checkStillGood(): void {
    if (contents.retired) throw new RpcError(Code.ABORTED, "the learner's state was replaced during the copy");
    if (keys.history.length > maxChanges) {
      throw new RpcError(Code.ABORTED, 'the copy was read too slowly to keep up with the writes');
    }
  }

  function* parts(): Generator<Buffer> {
    checkStillGood();
    yield* joinFields(fields(), checkStillGood);
  }

  const release = (): void => {
    unpinKeys();
    unpinLogs();
    heldRegisters.release();
  };
  const estimatedBytes = keys.pages.usedBytes + contents.logBytes;
  const isNew = gaps.length > 0 || heldUsers !== undefined || heldLogs.some(({ ages }) => ages !== undefined);
  return { parts: parts(), estimatedBytes, format: isNew ? 2 : 1, release };
}

/** Whether the copy that begins with this part has a break in its history. */
export function holdsGaps(firstPart: Buffer): boolean {
  return (decodePart(firstPart).revisions?.gaps.length ?? 0) > 0;
}

export function holdsUsers(part: Buffer): boolean {
  for (const reader = new WireReader(part); reader.next(); reader.skip()) if (reader.field === USERS_FIELD) return true;
  return false;
}

/** Makes parts of encoded fields of a `StatePart`. `beforeMore` runs whenever the reader comes back for another. */
export function* joinFields(fields: Iterable<Buffer>, beforeMore?: () => void): Generator<Buffer> {
  const part = new WireWriter(PART_BYTES);
  for (const field of fields) {
    if (part.length > 0 && (part.length + field.length > PART_BYTES || field === END_OF_PART)) {
      yield part.finish();
      part.reset();
      beforeMore?.();
    }
    part.raw(field);
  }
  yield part.finish();
}

/**
 * Adds one part to contents that began empty. If it throws they are incomplete, and must be thrown away.
 * Leases count as renewed at `renewedSlot`, and logs as aged then, if that is given. Its users replace the present
 * ones, if they are `wanted`.
 */
export function addPart(
  { keys, leases, logs, registers, users }: Contents,
  bytes: Buffer,
  renewedSlot?: number,
  wanted = (_table: Table): boolean => true,
): void {
  const part = decodePart(bytes);
  if (part.revisions) {
    const current = count(part.revisions.current);
    const compacted = Number(part.revisions.compacted);
    check(keys.revision === 1 && current >= 1 && compacted >= -1 && compacted <= current, 'its revisions');
    keys.revision = current;
    keys.history.beginAt(compacted);
    for (const gap of part.revisions.gaps) {
      const [lastKept, resumed] = [count(gap.last_kept), count(gap.resumed)];
      check(keys.gaps.resumed <= lastKept && lastKept < resumed && resumed <= current, 'the gaps in its revisions');
      keys.gaps.add({ lastKept, resumed });
    }
  }
  for (const lease of part.leases) {
    const id = BigInt(lease.id);
    check(id !== 0n && leases.get(id) === undefined, 'a lease');
    leases.grant(id, count(lease.ttl_seconds), renewedSlot ?? count(lease.renewed_slot));
  }
  for (const version of part.versions) check(keys.adopt(version), 'a version of a key');
  for (const { name, first_offset, retention, aged_slot, cohorts } of part.logs) {
    check(nameProblem(name) === undefined && logs.get(name) === undefined, 'a log');
    const limits = { maxEntries: count(retention?.max_entries ?? '0'), maxBytes: count(retention?.max_bytes ?? '0') };
    const { record } = logs.create(name, count(first_offset));
    Object.assign(record, limits);
    const maxSeconds = count(retention?.max_age_seconds ?? '0');
    if (maxSeconds === 0) continue;
    check(maxSeconds <= MAX_LOG_AGE_SECONDS && cohorts.length <= MAX_COHORTS, "a log's ages");
    const held = cohorts.map(({ end, age_ms }) => ({ end: count(end), ageMs: count(age_ms) }));
    record.ages = { maxSeconds, slot: renewedSlot ?? count(aged_slot), cohorts: held };
  }
  for (const { log: name, offset, values } of part.entries) {
    const log = logs.get(name);
    check(log !== undefined && log.record.next === count(offset), "a log's entries");
    logs.change(log, () => {
      for (const value of values) log.append(value);
    });
  }
  for (const { name, value } of part.registers) registers.add(name, value);
  const table = part.users && readTable(part.users);
  if (table && wanted(table)) users.adopt(table);
}

function decodePart(bytes: Buffer): StatePart__Output {
  try {
    return partCodec.decode(bytes);
  } catch {
    throw invalid('its encoding');
  }
}

function count(text: string): number {
  check(Number.isSafeInteger(Number(text)), 'a number');
  return Number(text);
}

function check(holds: boolean, what: string): asserts holds {
  if (!holds) throw invalid(what);
}

function invalid(what: string): RpcError {
  return new RpcError(Code.INVALID_ARGUMENT, `the copy is not consistent: something is wrong with ${what}`);
}
