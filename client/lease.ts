import type { LeaseKeepAliveRequest } from '../generated/public/etcdserverpb/LeaseKeepAliveRequest.js';
import type { LeaseKeepAliveResponse__Output } from '../generated/public/etcdserverpb/LeaseKeepAliveResponse.js';
import type { Connection } from './connection.js';
import { hasCode, otherClusterError, SynodError, wholeNumber } from './errors.js';
import { checkOptions, type Names } from './known-options.js';
import { type LeaseId, leaseIdOf } from './kv.js';
import { CALL_OPTIONS, type CallOptions } from './options.js';
import { callUnary, methodOf } from './transport/unary.js';
import { pause } from './transport/waiting.js';
import { bigintOf, clusterIdOf, type DecodedResult, encodeCommand, present } from './transport/wire.js';

/** Renewals go around the pipeline, so that a long queue of writes cannot make them late. */
const RENEW = methodOf<LeaseKeepAliveRequest, LeaseKeepAliveResponse__Output>('etcdserverpb.Lease', 'LeaseKeepAlive');

export interface LeaseOptions extends CallOptions {
  /** Renew it in the background until it is revoked or the client is closed. The default is true. */
  keepAlive?: boolean;
}

const LEASE_OPTIONS: Names<LeaseOptions> = { keepAlive: true, ...CALL_OPTIONS };

/** Keys put with a lease are deleted when it is revoked, or goes unrenewed for its time to live. */
export class Lease {
  private readonly ending = new AbortController();

  /** The cluster cannot end the lease before `safeUntilMs`, which counts from when the last renewal was sent. */
  private constructor(
    private readonly connection: Connection,
    readonly id: bigint,
    readonly ttlSeconds: number,
    /** It ends with a restore or a recovery, which may have lost keys of its own or brought it back after its end. */
    readonly clusterId: string,
    private safeUntilMs: number,
  ) {}

  static async grant(connection: Connection, ttlSeconds: number, options: LeaseOptions = {}): Promise<Lease> {
    checkOptions('lease', options, LEASE_OPTIONS);
    const askedAtMs = performance.now();
    const command = encodeCommand({ lease_grant: { TTL: wholeNumber('the time to live', ttlSeconds) } });
    const { pipeline } = connection;
    const decode = (result: DecodedResult): Lease => {
      const { ID, TTL } = present(result.lease_grant);
      return new Lease(connection, bigintOf(ID), TTL.toNumber(), pipeline.clusterId, askedAtMs + TTL.toNumber() * 1000);
    };
    const lease = await pipeline.submit(command, 'write', decode, options);
    if (options.keepAlive ?? true) {
      // A grant that waited out an election has used up its time on our clock, though not on the cluster's.
      if (performance.now() - askedAtMs > lease.renewEveryMs)
        await lease.renew({ timeoutMs: options.timeoutMs, signal: options.signal });
      void lease.keepAlive();
    }
    return lease;
  }

  /**
   * Aborts when the lease is revoked or found to be gone, and, while it is kept alive, when no renewal was confirmed
   * in time. That is no later than the cluster can delete its keys, unless this process is paused.
   */
  get signal(): AbortSignal {
    return this.ending.signal;
  }

  /** Renews it once. Fails as `lease-lost` if it is gone. */
  async renew(options?: CallOptions): Promise<void> {
    checkOptions('renew', options, CALL_OPTIONS);
    const askedAtMs = performance.now();
    const attemptMs = this.renewEveryMs;
    const request = { ID: leaseIdOf(this) };
    const reply = await callUnary(this.connection.learners, RENEW, request, { ...options, effect: 'read', attemptMs });
    const clusterId = clusterIdOf(BigInt(reply.header?.cluster_id ?? 0));
    if (clusterId && this.clusterId && clusterId !== this.clusterId) {
      throw this.end('is from before a restore or a recovery', otherClusterError(this.clusterId, clusterId));
    }
    if (Number(reply.TTL) <= 0) throw this.end('has expired or was revoked');
    this.safeUntilMs = Math.max(this.safeUntilMs, askedAtMs + this.ttlSeconds * 1000);
  }

  /** Ends it now and deletes its keys. One that is already gone is no error. */
  async revoke(options?: CallOptions): Promise<void> {
    checkOptions('revoke', options, CALL_OPTIONS);
    this.end('was revoked');
    try {
      await revokeLease(this.connection, this, options);
    } finally {
      // Not before, or a client that is closed meanwhile would drop the call and keep the lock.
      this.connection.lockLeases.delete(this.id);
    }
  }

  /** The id is a decimal string, for `BigInt`. */
  toJSON(): { id: string; ttlSeconds: number; clusterId: string } {
    return { id: this.id.toString(), ttlSeconds: this.ttlSeconds, clusterId: this.clusterId };
  }

  /** A quarter leaves time to give up on one learner and renew through another. */
  private get renewEveryMs(): number {
    return this.ttlSeconds * 250;
  }

  private async keepAlive(): Promise<void> {
    const { signal } = this;
    try {
      while (!signal.aborted) {
        const dueMs = this.safeUntilMs - 3 * this.renewEveryMs;
        await pause(dueMs - performance.now(), signal, this.connection.learners.closed);
        await this.renew({ signal, timeoutMs: Math.max(1, this.safeUntilMs - performance.now()) });
      }
    } catch (cause) {
      if (!hasCode(cause, 'aborted')) this.connection.lockLeases.delete(this.id);
      this.end(
        hasCode(cause, 'closed') ? 'is no longer renewed: the client is closed' : 'was not renewed in time',
        cause,
      );
    }
  }

  private end(what: string, cause?: unknown): SynodError {
    const error = new SynodError('lease-lost', `lease ${this.id.toString(16)} ${what}`, 'not-applied', { cause });
    this.ending.abort(error);
    return error;
  }
}

/** Gives whether the lease was there. */
export async function revokeLease(connection: Connection, lease: LeaseId, options?: CallOptions): Promise<boolean> {
  const command = encodeCommand({ lease_revoke: { ID: leaseIdOf(lease) } });
  try {
    return await connection.pipeline.submit(command, 'write', () => true, options);
  } catch (error) {
    if (hasCode(error, 'not-found')) return false;
    throw error;
  }
}
