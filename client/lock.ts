import { type Bytes, toBuffer } from './bytes.js';
import { abortedError, hasCode, SynodError } from './errors.js';
import type { KeyValue } from './kv.js';
import type { Lease, LeaseOptions } from './lease.js';
import type { CallOptions } from './options.js';
import type { Store } from './store.js';
import { onAbort, pause } from './transport/waiting.js';
import type { Condition } from './txn.js';

// Locks and elections follow etcd's recipe, so `etcdctl lock` and `etcdctl elect` contend with them. Each contender
// puts the key `<name>/<its lease id in hex>`, and the key with the lowest create revision holds the lock.

export interface LockOptions {
  /** How long the lock outlives a holder that has died. The default is 10. */
  ttlSeconds?: number;
  /** How long to wait for the lock. The default is for ever. */
  timeoutMs?: number;
  /** Gives up the wait. It has no effect once the lock is held. */
  signal?: AbortSignal;
}

/** What locks need of a client. */
interface Contender extends Store {
  readonly timeoutMs: number;
  lease(ttlSeconds: number, options?: LeaseOptions): Promise<Lease>;
}

const DEFAULT_TTL_SECONDS = 10;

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
}

export async function acquire(client: Contender, name: string, value: Bytes, options: LockOptions): Promise<Lock> {
  const prefix = prefixOf(name);
  const bytes = toBuffer(value);
  const { timeoutMs = Number.POSITIVE_INFINITY, ttlSeconds = DEFAULT_TTL_SECONDS } = options;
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
    const lost = new AbortController();
    const leaseSignal = lease.signal;
    onAbort([leaseSignal], () => lost.abort(leaseSignal.reason));
    onAbort([lost.signal], () => waiting.abort(lost.signal.reason));
    const key = prefix + lease.id.toString(16);
    const { clusterId } = lease;
    const { revision } = await client.put(key, bytes, { lease, signal, clusterId });
    await waitForTurn(client, prefix, key, revision, { signal, clusterId });
    signal.throwIfAborted();
    void abortOnDeletion(client, key, revision, lease, lost);
    return new Lock(key, revision, lease, lost.signal);
  } catch (error) {
    const reported = signal.aborted ? signal.reason : (brokenError(error) ?? error);
    // Leave the queue, briefly: if the cluster is out of reach, the lease runs out by itself.
    await lease?.revoke({ timeoutMs: 1000 }).catch(() => undefined);
    throw reported;
  } finally {
    stopListening();
    waiting.abort();
  }
}

/** Each contender watches only the one just ahead of it, so a release wakes one. */
async function waitForTurn(
  client: Contender,
  prefix: string,
  key: string,
  mine: number,
  options: CallOptions,
): Promise<void> {
  const nearestAhead = { sortBy: 'createRevision', descending: true, limit: 1, maxCreateRevision: mine - 1 } as const;
  for (;;) {
    const { succeeded, revision, results } = await client.txn(
      { when: [{ key, createRevision: mine }], success: [{ range: { prefix }, keysOnly: true, ...nearestAhead }] },
      options,
    );
    if (!succeeded) throw deletedError(key);
    const ahead = results[0]?.range?.entries[0];
    if (ahead === undefined) return;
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

function prefixOf(name: string): string {
  if (typeof name !== 'string' || name === '') throw new SynodError('invalid', 'a lock or an election needs a name');
  return `${name}/`;
}

/** A lock whose holder announces a value, such as its address. */
export class Election {
  private readonly prefix: string;

  constructor(
    private readonly client: Contender,
    readonly name: string,
  ) {
    this.prefix = prefixOf(name);
  }

  /** Resolves once this caller leads. Releasing the lock resigns. */
  campaign(value: Bytes, options: LockOptions = {}): Promise<Lock> {
    return acquire(this.client, this.name, value, options);
  }

  /** The leader's entry, whose `createRevision` is its fencing token, or `undefined` if nobody campaigns. */
  async leader(options?: CallOptions): Promise<KeyValue | undefined> {
    return (await this.look(options)).leader;
  }

  /** Gives the present leader, and then each that it finds after a change. A very short reign may go unseen. */
  async *observe(options: CallOptions = {}): AsyncGenerator<KeyValue, void> {
    for (let shown = 0, limits = options; ; ) {
      const { leader, revision } = await this.look(limits);
      limits = { ...options, timeoutMs: Number.POSITIVE_INFINITY };
      if (leader !== undefined && leader.modRevision !== shown) {
        shown = leader.modRevision;
        yield leader;
      }
      await nextChange(this.client, leader?.key ?? { prefix: this.prefix }, { ...limits, fromRevision: revision + 1 });
    }
  }

  private async look(options?: CallOptions): Promise<{ leader: KeyValue | undefined; revision: number }> {
    const first = { sortBy: 'createRevision', limit: 1 } as const;
    const { entries, revision } = await this.client.range({ prefix: this.prefix }, { ...options, ...first });
    return { leader: entries[0], revision };
  }
}
