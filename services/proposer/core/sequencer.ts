import { type Ballot, type Membership, NO_OP, type Value } from '../../../lib/paxos/types.js';
import type { Plan } from './change-planner.js';
import type { Context } from './context.js';
import type { Tail } from './phase-one.js';
import { RegisterCarry } from './register-carry.js';
import type { SlotsInFlight } from './slots-in-flight.js';

/** Past these a submitted value is dropped, and its learner sends it again later. */
const QUEUE_VALUES = 4096;
const QUEUE_BYTES = 32 * 1024 * 1024;

/** Decides what goes into each slot of a classic round, up to the stop entry that ends the epoch. */
export class Sequencer {
  /** The first slot that this ballot has not used. */
  nextSlot = 0;
  /** Set once this leader has begun to end the epoch. */
  ending: { plan: Plan; carry: RegisterCarry } | undefined;
  private readonly queue: Value[] = [];
  private queuedBytes = 0;
  /** A reader waits for this slot, so no-ops fill the log up to it. */
  private wanted = 0;
  private stopped = false;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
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

  endEpoch(plan: Plan): void {
    this.ending = { plan, carry: new RegisterCarry(this.context, this.membership) };
    this.context.host.observe({ kind: 'changing-epoch', members: plan.members.map(({ name }) => name) });
  }

  advance(): void {
    while (this.nextSlot > 0 && !this.stopped && this.slots.hasRoomFor(this.nextSlot)) {
      const value = this.ending?.carry.payloads
        ? this.closingValue(this.ending.plan, this.ending.carry.payloads)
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

  /** The stop entry waits until all before it is chosen. So if it is chosen too, it is the epoch's first. */
  private closingValue({ members, quorums }: Plan, carried: Buffer[]): Value | undefined {
    const id = `${this.ballot.round}.${this.ballot.incarnation}/${this.nextSlot}`;
    const payload = carried.shift();
    if (payload) return { id, origin: '', payload };
    if (this.slots.settled !== this.nextSlot - 1) return undefined;
    const { clusterId, epoch } = this.membership;
    return { ...NO_OP, id, stop: { clusterId, epoch: epoch + 1, firstSlot: this.nextSlot + 1, members, quorums } };
  }

  private propose(value: Value): void {
    const slot = this.nextSlot++;
    if (slot > this.slots.settled) this.slots.propose(slot, this.ballot, value);
    if (value.stop) this.stopped = true;
  }
}
