import type { Value } from '../../../lib/paxos/types.js';
import { SLOWEST_BYTES_PER_MS } from '../../../lib/peer/core.js';
import { type Context, type Path, patienceMs, voterRoundTripMs } from './context.js';
import type { ProposerLinks } from './proposer-links.js';

const MAX_BYTES = 8 * 1024 * 1024;
const MAX_DEPTH = 32;
/** Within one zone, commands gather behind this many values. So batches grow with the load, and none waits on a timer. */
const LOCAL_DEPTH = 2;
/** A shorter round trip than this is the work of a busy machine, which more values would only slow. */
const LOCAL_ROUND_TRIP_MS = 8;
const RESEND_MS = 250;
const MAX_SPENT = 4 * MAX_DEPTH;

interface Outstanding {
  value: Value;
  madeAtMs: number;
  sentAtMs: number;
  to: string | undefined;
  attempt: number;
  copies: number;
}

/** Sends this learner's values to a proposer, again and again until it has applied them. */
export class ValueSender {
  /** By id, the oldest first. */
  private readonly outstanding = new Map<string, Outstanding>();
  private bytes = 0;
  /**
   * The latest values that were applied after being sent more than once. Their other copies may be chosen too, and votes
   * come to a value's origin without it. To wait and fetch each would delay the next values, and make more copies.
   */
  private readonly spent = new Map<string, Value>();
  private spentBytes = 0;
  private depth = LOCAL_DEPTH;

  constructor(
    private readonly context: Context,
    private readonly proposers: ProposerLinks,
    /** The first slot in which this learner has seen no vote. */
    private readonly freeSlot: () => number,
  ) {}

  get isBusy(): boolean {
    return this.outstanding.size > 0;
  }

  get hasRoom(): boolean {
    return this.outstanding.size < this.depth && this.bytes < MAX_BYTES && this.proposers.leader !== undefined;
  }

  send(payload: Buffer): void {
    const { host, settings } = this.context;
    const value = { id: this.context.nextId().toString(36), origin: settings.name, payload };
    const outstanding = { value, madeAtMs: host.now(), sentAtMs: 0, to: undefined, attempt: 0, copies: 0 };
    this.outstanding.set(value.id, outstanding);
    this.bytes += payload.length;
    this.transmit(outstanding);
  }

  valueOf(id: string): Value | undefined {
    return this.outstanding.get(id)?.value ?? this.spent.get(id);
  }

  onApplied(id: string, path: Path): void {
    const outstanding = this.outstanding.get(id);
    if (!outstanding) return;
    this.outstanding.delete(id);
    this.bytes -= outstanding.value.payload.length;
    if (outstanding.copies > 1) this.keep(outstanding.value);
    this.context.host.observe({ kind: 'committed', path, elapsedMs: this.context.host.now() - outstanding.madeAtMs });
  }

  /** Sends again at once: everything, or what went to one proposer. */
  resend(sentTo?: string): void {
    for (const outstanding of this.outstanding.values()) {
      if (sentTo !== undefined && outstanding.to !== sentTo) continue;
      outstanding.attempt = 0;
      this.transmit(outstanding);
    }
  }

  tick(): void {
    const distanceMs = Math.max(0, voterRoundTripMs(this.context) - LOCAL_ROUND_TRIP_MS);
    this.depth = Math.min(MAX_DEPTH, LOCAL_DEPTH + Math.floor(distanceMs / 2));
    for (const outstanding of this.outstanding.values()) {
      const waitedMs = this.context.host.now() - outstanding.sentAtMs - this.bytes / SLOWEST_BYTES_PER_MS;
      if (waitedMs < RESEND_MS || waitedMs < patienceMs(this.context, RESEND_MS, 6, Math.min(outstanding.attempt, 2)))
        continue;
      outstanding.attempt++;
      this.transmit(outstanding);
    }
  }

  private keep(value: Value): void {
    this.spent.set(value.id, value);
    this.spentBytes += value.payload.length;
    for (const { id, payload } of this.spent.values()) {
      if (this.spent.size <= MAX_SPENT && this.spentBytes <= MAX_BYTES) break;
      this.spent.delete(id);
      this.spentBytes -= payload.length;
    }
  }

  private transmit(outstanding: Outstanding): void {
    outstanding.sentAtMs = this.context.host.now();
    outstanding.to = this.proposers.forValues(outstanding.attempt);
    if (outstanding.to === undefined) return;
    outstanding.copies++;
    const { value } = outstanding;
    this.context.outbox.send(outstanding.to, { kind: 'submit', value, freeSlot: this.freeSlot(), forwarded: false });
  }
}
