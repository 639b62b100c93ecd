import { status } from '@grpc/grpc-js';
import type { ListSlowRequestsResponse } from '../../../../generated/public/synod/v1/ListSlowRequestsResponse.js';
import type { Origin } from '../../../../generated/public/synod/v1/Origin.js';
import type { Logger } from '../../../../lib/runtime/log.js';
import type { Lease } from '../../database/leases/leases.js';
import type { Call } from './call.js';
import { describeRequest } from './subject.js';

const MAX_SLOW_REQUESTS = 256;
const LOG_EVERY_MS = 10_000;

export interface ActivitySettings {
  /** In milliseconds. A request that takes this long is kept in the list of slow ones. */
  slowRequest: number;
}

type SlowRequest = NonNullable<ListSlowRequestsResponse['requests']>[number];

/** What clients have done at this learner, for its operators. A request that is not slow costs a few additions. */
export class Activity {
  private readonly slow: SlowRequest[] = [];
  private slowCount = 0;
  private loggedMs = Number.NEGATIVE_INFINITY;
  /** By the lease's keys, which outlast its renewals and end with it. */
  private readonly renewals = new WeakMap<Lease['keys'], { origin: Origin; atMs: number }>();

  constructor(
    private readonly settings: ActivitySettings,
    private readonly log: Logger,
  ) {}

  /** `request` is a call's, or the first of a batch's `commands`. `code` is that of a failure. */
  ended(call: Call, operation: string, startedMs: number, request?: Buffer, code?: status, commands = 1): void {
    const nowMs = performance.now();
    const tookMs = nowMs - startedMs;
    const { usage } = call;
    usage.requests += commands;
    usage.requestMs += tookMs;
    if (code !== undefined) usage.errors++;
    if (tookMs < this.settings.slowRequest) return;
    const error = code === undefined ? '' : status[code];
    const what = { unix_ms: Date.now(), took_ms: tookMs, operation, commands, error, origin: originOf(call) };
    if (this.slow.push({ ...what, ...describeRequest(operation, request) }) > MAX_SLOW_REQUESTS) this.slow.shift();
    this.slowCount++;
    if (nowMs - this.loggedMs < LOG_EVERY_MS) return;
    this.loggedMs = nowMs;
    const fields = { operation, tookMs: Math.round(tookMs), from: usage.address, sinceStart: this.slowCount };
    this.log.info(fields, 'a request was slow: `synod slow` lists the latest');
  }

  slowRequests(): ListSlowRequestsResponse {
    return { requests: this.slow, total: this.slowCount, threshold_ms: this.settings.slowRequest };
  }

  /** Or granted. */
  renewed(lease: Lease | undefined, call: Call): void {
    if (lease !== undefined) this.renewals.set(lease.keys, { origin: originOf(call), atMs: performance.now() });
  }

  renewalOf(lease: Lease | undefined): { origin: Origin; ago_ms: number } | null {
    const renewal = lease && this.renewals.get(lease.keys);
    return renewal ? { origin: renewal.origin, ago_ms: Math.floor(performance.now() - renewal.atMs) } : null;
  }
}

function originOf({ usage, caller }: Call): Origin {
  return { address: usage.address, agent: usage.agent, user: caller?.user };
}
