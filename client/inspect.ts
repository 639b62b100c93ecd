import { isUtf8 } from 'node:buffer';
import type { Age__Output } from '../generated/public/synod/v1/Age.js';
import type { ListClientsResponse__Output } from '../generated/public/synod/v1/ListClientsResponse.js';
import type { ListLeasesResponse__Output } from '../generated/public/synod/v1/ListLeasesResponse.js';
import type { ListLocksResponse__Output } from '../generated/public/synod/v1/ListLocksResponse.js';
import type { ListSlowRequestsResponse__Output } from '../generated/public/synod/v1/ListSlowRequestsResponse.js';
import type { MeasureKeysResponse__Output } from '../generated/public/synod/v1/MeasureKeysResponse.js';
import type { Origin__Output } from '../generated/public/synod/v1/Origin.js';
import type { Renewal__Output } from '../generated/public/synod/v1/Renewal.js';
import { type Bytes, toBuffer } from './bytes.js';
import { wholeNumber } from './errors.js';
import type {
  ClientListing,
  KeyUsage,
  LeaseListing,
  LockContender,
  LockListing,
  Origin,
  Shown,
  SlowListing,
  SpaceListing,
  Tenure,
} from './inspection.js';
import { checkOptions, type Names } from './known-options.js';
import { CALL_OPTIONS, type CallOptions, READ_OPTIONS, type ReadOptions } from './options.js';
import type { Learners } from './transport/learners.js';
import { callUnary, methodOf } from './transport/unary.js';

export interface ListingOptions extends ReadOptions {
  /** The most to list. The default is 1,000, which is also the most that a learner gives. */
  limit?: number;
}

export interface SpaceOptions extends ListingOptions {
  /** Keys are grouped by what they have up to so many separators past the prefix. The default is 1. */
  depth?: number;
  /** The default is a slash. */
  separator?: Bytes;
}

const LISTING_OPTIONS: Names<ListingOptions> = { limit: true, ...READ_OPTIONS };
const SPACE_OPTIONS: Names<SpaceOptions> = { depth: true, separator: true, ...LISTING_OPTIONS };
const MAX_COUNT = 1000;

/** What an operator asks on call. One learner answers, and knows only its own connections. */
export class Inspector {
  constructor(private readonly learners: Learners) {}

  /** The locks and elections whose keys have the prefix. The keys of the lock `jobs` begin with `jobs/`. */
  async locks(prefix: Bytes = '', options: ListingOptions = {}): Promise<LockListing> {
    checkOptions('locks', options, LISTING_OPTIONS);
    const reply = await this.ask<ListLocksResponse__Output>('ListLocks', queryOf(prefix, options), options);
    const locks = reply.locks.map(({ name, contenders, waiting }) => {
      const [holder, ...waiters] = contenders.map((each) => ({
        ...tenureOf(each.lease, each.since, each.renewal),
        revision: Number(each.revision),
        value: shown(each.value),
      }));
      return { name: shown(name), holder: holder as LockContender, waiters, waiting: Number(waiting) };
    });
    return { learner: reply.learner, locks, more: reply.more };
  }

  /** All leases, or those that have a key with the prefix. */
  async leases(prefix: Bytes = '', options: ListingOptions = {}): Promise<LeaseListing> {
    checkOptions('leases', options, LISTING_OPTIONS);
    const reply = await this.ask<ListLeasesResponse__Output>('ListLeases', queryOf(prefix, options), options);
    const leases = reply.leases.map((each) => ({
      ...tenureOf(each.id, each.since, each.renewal),
      ttlSeconds: Number(each.ttl_seconds),
      remainingMs: Number(each.remaining_ms),
      keyCount: Number(each.key_count),
      keys: each.keys.map(shown),
    }));
    return { learner: reply.learner, leases, more: reply.more };
  }

  /** The groups of keys that take the most space. `Client.logs` gives the sizes of logs. */
  async space(prefix: Bytes = '', options: SpaceOptions = {}): Promise<SpaceListing> {
    checkOptions('space', options, SPACE_OPTIONS);
    const grouping = { depth: countOf('depth', options.depth), separator: toBuffer(options.separator ?? '') };
    const request = { ...queryOf(prefix, options), ...grouping };
    const { groups, total } = await this.ask<MeasureKeysResponse__Output>('MeasureKeys', request, options);
    return { groups: groups.map(usageOf), total: usageOf(total) };
  }

  /** The connections to the learner. It needs no quorum. */
  async clients(options: Omit<ListingOptions, 'stale'> = {}): Promise<ClientListing> {
    checkOptions('clients', options, { limit: true, ...CALL_OPTIONS });
    const request = { limit: countOf('limit', options.limit) };
    const reply = await this.ask<ListClientsResponse__Output>('ListClients', request, options);
    const clients = reply.clients.map((each) => ({
      ...originOf(each.origin),
      connectedMs: Number(each.connected_ms),
      requests: Number(each.requests),
      errors: Number(each.errors),
      requestMs: Number(each.request_ms),
      receivedBytes: Number(each.received_bytes),
      sentBytes: Number(each.sent_bytes),
      openCalls: each.open_calls,
      watches: each.watches,
    }));
    return { learner: reply.learner, clients, total: reply.total };
  }

  /** The latest requests that took the learner longer than its `--slow-request`. It needs no quorum. */
  async slowRequests(options: CallOptions = {}): Promise<SlowListing> {
    checkOptions('slowRequests', options, CALL_OPTIONS);
    const reply = await this.ask<ListSlowRequestsResponse__Output>('ListSlowRequests', {}, options);
    const requests = reply.requests.map(({ unix_ms, took_ms, subject, origin, ...sameNames }) => ({
      time: new Date(Number(unix_ms)).toISOString(),
      tookMs: Number(took_ms.toFixed(1)),
      ...sameNames,
      subject: shown(subject),
      ...originOf(origin),
    }));
    return { learner: reply.learner, requests, total: Number(reply.total), thresholdMs: reply.threshold_ms };
  }

  private ask<Response>(name: string, request: object, options: CallOptions): Promise<Response> {
    const method = methodOf<object, Response>('synod.v1.InspectService', name);
    return callUnary(this.learners, method, request, { ...options, effect: 'read' });
  }
}

function queryOf(prefix: Bytes, { limit, stale }: ListingOptions): object {
  return { prefix: toBuffer(prefix), limit: countOf('limit', limit), stale };
}

function countOf(name: string, count: number | undefined): number {
  return Math.min(wholeNumber(name, count) ?? 0, MAX_COUNT);
}

function shown(bytes: Buffer): Shown {
  return isUtf8(bytes) ? bytes.toString() : bytes;
}

function originOf(origin: Origin__Output | null): Origin {
  return origin ?? { address: '', user: '', agent: '' };
}

function tenureOf(lease: string, since: Age__Output | null, renewal: Renewal__Output | null): Tenure {
  const renewedBy = renewal ? { ...originOf(renewal.origin), agoMs: Number(renewal.ago_ms) } : undefined;
  return { lease, forMs: Number(since?.ms), atLeast: since?.at_least === true, renewedBy };
}

function usageOf(wire: MeasureKeysResponse__Output['total']): KeyUsage {
  return {
    prefix: wire ? shown(wire.prefix) : '',
    keys: Number(wire?.keys),
    liveBytes: Number(wire?.live_bytes),
    historyBytes: Number(wire?.history_bytes),
  };
}
