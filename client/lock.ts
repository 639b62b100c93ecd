import { hostname } from 'node:os';
import { basename } from 'node:path';
import { inspect } from 'node:util';
import { type Bytes, toBuffer } from './bytes.js';
import { callSite, forCaller } from './call-site.js';
import type { Connection } from './connection.js';
import { findContender, prefixOf } from './contenders.js';
import { abortedError, closedError, hasCode, SynodError } from './errors.js';
import { checkOptions, type Names } from './known-options.js';
import type { KeyValue, RangeOptions } from './kv.js';
import type { Lease, LeaseOptions } from './lease.js';
import { CALL_OPTIONS, type CallOptions, READ_OPTIONS, type ReadOptions } from './options.js';
import type { Store } from './store.js';
import { onAbort, pause } from './transport/waiting.js';
import type { Condition } from './txn.js';

export interface LockOptions {
  /** How long the lock outlives a holder that has died. The default is 10. */
  ttlSeconds?: number;
  /** How long to wait for the lock. The default is for ever. */
  timeoutMs?: number;
  /** Gives up the wait. It has no effect once the lock is held. */
  signal?: AbortSignal;
  /** With false, the call fails as `conflict` if another holds the lock or waits for it. The default is true. */
  wait?: boolean;
  /** What listings of locks show for this holder. The default is its host, process id and program. */
  holder?: string;
}

/** A leader is shown by the value that it campaigns with. */
export type CampaignOptions = Omit<LockOptions, 'holder'>;

/** What locks need of a client. */
interface Contender extends Store {
  readonly timeoutMs: number;
  lease(ttlSeconds: number, options?: LeaseOptions): Promise<Lease>;
}

const DEFAULT_TTL_SECONDS = 10;
const CAMPAIGN_OPTIONS: Names<CampaignOptions> = { ttlSeconds: true, timeoutMs: true, signal: true, wait: true };
const LOCK_OPTIONS: Names<LockOptions> = { ...CAMPAIGN_OPTIONS, holder: true };

/** A lock that is held, or the leadership of an election. */
export class Lock {
  /** Put this in a transaction's `when`, and the transaction succeeds only while the lock is held. */
  readonly held: Condition;
  /** Aborts when the lock is released, or may have been lost. */
  readonly signal: AbortSignal;

  constructor(
    readonly key: string,
    /** Higher for each holder than for all before it: a fencing token for systems outside Synod. */
    readonly revision: number,
    private readonly lease: Lease,
    lost: AbortSignal,
  ) {
    this.held = { key, createRevision: revision };
    this.signal = lost;
  }

  release(options?: CallOptions): Promise<void> {
    return this.lease.revoke(options);
  }

  toJSON(): { key: string; revision: number; held: Condition } {
    return { key: this.key, revision: this.revision, held: this.held };
  }
}

export function takeLock(client: Contender, connection: Connection, name: string, options: LockOptions): Promise<Lock> {
  checkOptions('lock', options, LOCK_OPTIONS);
  const holder = options.holder ?? `${hostname()} pid ${process.pid} (${basename(process.argv[1] ?? process.title)})`;
  return acquire(client, connection, name, holder, options);
}

async function acquire(
  client: Contender,
  connection: Connection,
  name: string,
  value: Bytes,
  options: CampaignOptions,
): Promise<Lock> {
  const site = callSite();
  const prefix = prefixOf(name);
  const bytes = toBuffer(value);
  const { ttlSeconds = DEFAULT_TTL_SECONDS, wait = true } = options;
  const timeoutMs = options.timeoutMs ?? Number.POSITIVE_INFINITY;
  if (typeof timeoutMs !== 'number' || Number.isNaN(timeoutMs)) {
    throw new SynodError('invalid', `timeoutMs must be a number, not ${inspect(timeoutMs)}`);
  }
  // Ends the wait, and its reason is the error to report.
  const waiting = new AbortController();
  const { signal } = waiting;
  const stopListening = onAbort([options.signal], () => waiting.abort(abortedError(options.signal as AbortSignal)));
  if (Number.isFinite(timeoutMs)) {
    const late = (): void => waiting.abort(new SynodError('timeout', `timed out waiting for ${JSON.stringify(name)}`));
    void pause(timeoutMs, signal).then(late);
  }

  let lease: Lease | undefined;
  try {
    lease = await client.lease(ttlSeconds, { signal });
    connection.lockLeases.add(lease.id);
    const lost = new AbortController();
    const leaseSignal = lease.signal;
    onAbort([leaseSignal], () => lost.abort(leaseSignal.reason));
    onAbort([lost.signal], () => waiting.abort(lost.signal.reason));
    const key = prefix + lease.id.toString(16);
    const { clusterId } = lease;
    const { revision } = await client.put(key, bytes, { lease, signal, clusterId });
    await waitForTurn(client, name, { key, createRevision: revision }, wait, { signal, clusterId });
    signal.throwIfAborted();
    void abortOnDeletion(client, key, revision, lease, lost);
    return new Lock(key, revision, lease, lost.signal);
  } catch (error) {
    if (connection.learners.closed.aborted) throw forCaller(closedError(), site);
    const reported = signal.aborted ? signal.reason : (brokenError(error) ?? error);
    // Leave the queue, briefly: if the cluster is out of reach, the lease runs out by itself.
    await lease?.revoke({ timeoutMs: 1000 }).catch(() => undefined);
    throw forCaller(reported, site);
  } finally {
    stopListening();
    waiting.abort();
  }
}

/** Each contender watches only the one just ahead of it, so a release wakes one. */
async function waitForTurn(
  client: Contender,
  name: string,
  mine: { key: string; createRevision: number },
  wait: boolean,
  options: CallOptions,
): Promise<void> {
  const prefix = prefixOf(name);
  const nearestAhead = { descending: true, maxCreateRevision: mine.createRevision - 1, keysOnly: true };
  const read = async (first: RangeOptions): Promise<{ entries: KeyValue[]; revision: number }> => {
    const success = [{ range: { prefix }, ...first }];
    const { succeeded, revision, results } = await client.txn({ when: [mine], success }, options);
    if (!succeeded) throw deletedError(mine.key);
    return { entries: results[0]?.range?.entries ?? [], revision };
  };
  for (;;) {
    const { found: ahead, revision } = await findContender(client, prefix, nearestAhead, read, options);
    if (ahead === undefined) return;
    if (!wait) throw new SynodError('conflict', `${JSON.stringify(name)} is held`);
    await nextChange(client, ahead.key, { fromRevision: revision + 1, only: 'delete', ...options });
  }
}

/** Someone may delete the key, or revoke its lease, between two renewals. */
async function abortOnDeletion(
  client: Contender,
  key: string,
  mine: number,
  lease: Lease,
  lost: AbortController,
): Promise<void> {
  const patient = { signal: lost.signal, timeoutMs: Number.POSITIVE_INFINITY, clusterId: lease.clusterId };
  try {
    for (;;) {
      const { entries, revision } = await client.range(key, { keysOnly: true, ...patient });
      if (entries[0]?.createRevision !== mine) break;
      await nextChange(client, key, { fromRevision: revision + 1, only: 'delete', ...patient });
    }
    lost.abort(deletedError(key));
    await lease.revoke();
  } catch (error) {
    const broken = brokenError(error);
    if (broken !== undefined) lost.abort(broken);
    // A watch that is refused does not cost the lock. The lease still reports every loss but a deletion by hand.
  }
}

/** Resolves when there is reason to look again: a change, or a compaction that may have hidden one. */
async function nextChange(client: Contender, ...watched: Parameters<Contender['watch']>): Promise<void> {
  try {
    for await (const _ of client.watch(...watched)) return;
  } catch (error) {
    if (!hasCode(error, 'compacted')) throw error;
  }
}

function deletedError(key: string): SynodError {
  return new SynodError('lease-lost', `the key ${JSON.stringify(key)} was deleted`);
}

/** A backup may bring back a holder that had let go, so no place in a queue counts after a break in history. */
function brokenError(cause: unknown): SynodError | undefined {
  if (!hasCode(cause, 'history-lost')) return undefined;
  return new SynodError('lease-lost', 'the lock is from before a restore or a recovery', 'not-applied', { cause });
}

/** A lock whose holder announces a value, such as its address. */
export class Election {
  private readonly prefix: string;

  constructor(
    private readonly client: Contender,
    private readonly connection: Connection,
    readonly name: string,
  ) {
    this.prefix = prefixOf(name);
  }

  /** Resolves once this caller leads. Releasing the lock resigns. */
  campaign(value: Bytes, options: CampaignOptions = {}): Promise<Lock> {
    checkOptions('campaign', options, CAMPAIGN_OPTIONS);
    return acquire(this.client, this.connection, this.name, value, options);
  }

  /** The leader's entry, whose `createRevision` is its fencing token, or `undefined` if nobody campaigns. */
  async leader(options?: ReadOptions): Promise<KeyValue | undefined> {
    checkOptions('leader', options, READ_OPTIONS);
    return (await this.look({ ...options })).found;
  }

  /** Gives the present leader, and then each that it finds after a change. A very short reign may go unseen. */
  async *observe(options: CallOptions = {}): AsyncGenerator<KeyValue, void> {
    checkOptions('observe', options, CALL_OPTIONS);
    const { signal, clusterId } = options;
    for (let shown = 0, limits = options; ; ) {
      const { found: leader, revision } = await this.look(limits);
      limits = { signal, clusterId, timeoutMs: Number.POSITIVE_INFINITY };
      if (leader !== undefined && leader.modRevision !== shown) {
        shown = leader.modRevision;
        yield leader;
      }
      await nextChange(this.client, leader?.key ?? { prefix: this.prefix }, { ...limits, fromRevision: revision + 1 });
    }
  }

  private look({
    timeoutMs,
    signal,
    clusterId,
    stale,
  }: ReadOptions): Promise<{ found: KeyValue | undefined; revision: number }> {
    const { client, prefix } = this;
    const options = { timeoutMs, signal, clusterId, stale };
    return findContender(client, prefix, {}, (first) => client.range({ prefix }, { ...options, ...first }), options);
  }
}
