import { type Ballot, NO_OP, type Value } from '../../../lib/paxos/types.js';
import type { EpochEnd } from './epoch-end.js';
import type { Tail } from './phase-one.js';
import type { SlotsInFlight } from './slots-in-flight.js';

/** Past these a submitted value is dropped, and its learner sends it again later. */
const QUEUE_VALUES = 4096;
const QUEUE_BYTES = 32 * 1024 * 1024;

/** Decides what goes into each slot of a classic round, up to the stop entry that ends the epoch. */
export class Sequencer {
  /** The first slot that this ballot has not used. */
  nextSlot = 0;
  /** Set once this leader has begun to end the epoch. */
  ending: EpochEnd | undefined;
  private readonly queue: Value[] = [];
  private queuedBytes = 0;
  /** A reader waits for this slot, so no-ops fill the log up to it. */
  private wanted = 0;
  private stopped = false;
  /** The last slot of the tail, short of a stop entry. */
  private inheritedThrough = 0;

  constructor(
    private readonly ballot: Ballot,
    private readonly slots: SlotsInFlight,
  ) {}

  /** Whether a fast round could start at `nextSlot`. */
  get isFree(): boolean {
    return this.nextSlot > 0 && this.queue.length === 0 && !this.isEnding;
  }

  get isEnding(): boolean {
    return this.stopped || this.ending !== undefined;
  }

  /** Ends phase 1: proposes the tail again, in this ballot. */
  begin(tail: Tail): void {
    this.slots.settle(tail.settled);
    this.nextSlot = tail.settled + 1;
    for (const value of tail.values) this.propose(value);
    this.inheritedThrough = this.nextSlot - (this.stopped ? 2 : 1);
  }

  /**
   * Another's word that a slot is settled does not say whose value is in it. That is of no concern in the tail, which
   * some acceptors may even have trimmed. Whatever this ballot adds counts as chosen only by its own votes.
   */
  onSettled(slot: number): void {
    this.slots.settle(Math.min(slot, this.inheritedThrough));
  }

  /** Returns false for a value that is dropped, as a repeat or for lack of room. */
  submit(value: Value): boolean {
    if (this.queue.length >= QUEUE_VALUES || this.queuedBytes >= QUEUE_BYTES) return false;
    if (this.queue.some(({ id }) => id === value.id)) return false;
    this.queue.push(value);
    this.queuedBytes += value.payload.length;
    return true;
  }

  want(slot: number): void {
    this.wanted = Math.max(this.wanted, slot);
  }

  advance(): void {
    while (this.nextSlot > 0 && !this.stopped && this.slots.hasRoomFor(this.nextSlot)) {
      const value = this.ending?.carry.payloads
        ? this.ending.valueFor(this.nextSlot, this.slots.settled)
        : this.clientValue();
      if (!value) return;
      if (value === NO_OP || !this.slots.carries(value.id)) this.propose(value);
    }
  }

  private clientValue(): Value | undefined {
    const value = this.queue.shift();
    this.queuedBytes -= value?.payload.length ?? 0;
    return value ?? (this.nextSlot <= this.wanted ? NO_OP : undefined);
  }

  private propose(value: Value): void {
    this.slots.propose(this.nextSlot++, this.ballot, value);
    if (value.stop) this.stopped = true;
  }
}
