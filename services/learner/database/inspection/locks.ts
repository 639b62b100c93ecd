import { unitsFor, type Work } from '../../core/work.js';
import type { Applying } from '../commands/command.js';
import type { Version } from '../keys/version.js';
import { Best, keysUnder } from './listing.js';

const MAX_WAITERS = { each: 100, all: 2000 };
const MAX_VALUE_BYTES = 512;

export interface Contender {
  lease: bigint;
  /** At which it asked. */
  revision: number;
  value: Buffer;
}

export interface Lock {
  name: string;
  /** The holder first. */
  contenders: Contender[];
  waiting: number;
  /** The holder has had it since this revision, or since an earlier one if compaction has hidden the handover. */
  heldFrom: { revision: number; isExact: boolean };
}

/** The first `limit` locks whose keys have the prefix. */
export function* findLocks(reading: Applying, prefix: string, limit: number): Work<{ locks: Lock[]; more: boolean }> {
  const { contents, revision, pace } = reading;
  const { keys } = contents;
  const { compacted } = keys.history;
  const queues = new Map<string, Best<Version>>();
  let more = false;
  for (const version of keys.index.scan(keysUnder(prefix), revision)) {
    const name = version && lockOf(version);
    if (version !== undefined && name !== undefined) {
      if (!queues.has(name) && queues.size < limit) queues.set(name, newQueue());
      queues.get(name)?.offer(version);
      more ||= !queues.has(name);
    }
    if (pace.spend(name === undefined ? 1 : unitsFor(name.length))) yield;
  }
  const locks = new Map<string, Lock>();
  const waitersEach = Math.floor(MAX_WAITERS.all / Math.max(1, queues.size));
  for (const [name, queue] of queues) {
    const contenders: Contender[] = [];
    for (const version of queue.result().slice(0, 1 + waitersEach)) {
      const value = Buffer.from(keys.value(version).subarray(0, MAX_VALUE_BYTES));
      contenders.push({ lease: version.lease, revision: version.createRevision, value });
      if (pace.spend(unitsFor(version.size))) yield;
    }
    const asked = (contenders[0] as Contender).revision;
    const heldFrom = { revision: Math.max(asked, compacted), isExact: asked >= compacted };
    locks.set(name, { name, contenders, waiting: queue.count - 1, heldFrom });
  }
  yield* findHandovers(reading, locks);
  return { locks: [...locks.values()], more };
}

/** A holder got its lock when the last of those ahead of it left. */
function* findHandovers({ contents, revision, pace }: Applying, locks: Map<string, Lock>): Work {
  const { history } = contents.keys;
  const earliest = Math.min(revision, ...[...locks.values()].map(({ heldFrom }) => heldFrom.revision));
  const end = history.positionOf(revision + 1);
  for (let position = history.positionOf(earliest + 1); position < end; position++) {
    const change = history.at(position);
    const left = change.deleted ? change.older : undefined;
    const lock = left && locks.get(lockOf(left) ?? '');
    if (left && lock && left.createRevision < (lock.contenders[0] as Contender).revision) {
      lock.heldFrom = { revision: change.modRevision, isExact: true };
    }
    if (pace.spend(1)) yield;
  }
}

function newQueue(): Best<Version> {
  return new Best(1 + MAX_WAITERS.each, ({ createRevision }) => -createRevision);
}

/** The name of the lock for which this key contends, if it does. */
function lockOf({ key, lease }: Version): string | undefined {
  if (lease === 0n) return undefined;
  const ending = `/${lease.toString(16)}`;
  return key.length > ending.length && key.endsWith(ending) ? key.slice(0, -ending.length) : undefined;
}
