import { compareBallots, recoveryBallot } from '../../../lib/paxos/ballot.js';
import { type Ballot, type Membership, NO_OP, type Value, type Vote } from '../../../lib/paxos/types.js';
import { mostFrequent, safeVote } from '../../../lib/paxos/value-rule.js';
import { type Context, quorumRoundTripMs } from './context.js';
import type { SlotsInFlight } from './slots-in-flight.js';

/** Added to a round trip before the leader stops waiting for a slot's remaining votes. */
const PATIENCE_MS = 25;
const MAX_OPEN_SLOTS = 4096;

interface OpenSlot {
  votes: Map<string, Vote>;
  seenAtMs: number;
  /** When it was first seen, or last prompted. */
  sinceMs: number;
}

/** The leader's part in a fast round: it watches the votes, and finishes the slots that they leave undecided. */
export class CollisionRecovery {
  private readonly open = new Map<number, OpenSlot>();
  /** Every slot of the round up to here is open, being recovered, or chosen. */
  private watchedThrough: number;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    private readonly slots: SlotsInFlight,
    readonly ballot: Ballot,
    /** The first slot of the round. */
    readonly from: number,
  ) {
    this.watchedThrough = from - 1;
  }

  get isBusy(): boolean {
    return this.open.size > 0;
  }

  get oldestAtMs(): number | undefined {
    return this.open.values().next().value?.seenAtMs;
  }

  /** Takes on every slot up to one that somebody voted in or waits for, so that none of them stays empty. */
  watch(through: number): void {
    this.watchedThrough = Math.max(this.watchedThrough, this.slots.settled);
    while (this.watchedThrough < Math.min(through, this.slots.settled + MAX_OPEN_SLOTS)) {
      const now = this.context.host.now();
      this.open.set(++this.watchedThrough, { votes: new Map(), seenAtMs: now, sinceMs: now });
    }
  }

  /** Returns the vote's value if it is new in its slot. */
  onVote(acceptor: string, vote: Vote): Value | undefined {
    if (compareBallots(vote.ballot, this.ballot) !== 0 || !vote.value) return undefined;
    this.watch(vote.slot);
    const slot = this.open.get(vote.slot);
    if (!slot) return undefined;
    const isNew = ![...slot.votes.values()].some(({ valueId }) => valueId === vote.valueId);
    slot.votes.set(acceptor, vote);

    const { phase1, fast } = this.membership.quorums;
    const leading = mostFrequent([...slot.votes.values()])?.count ?? 0;
    const outstanding = this.context.view.voters().filter((name) => !slot.votes.has(name)).length;
    if (leading >= fast) {
      this.open.delete(vote.slot);
      this.slots.choose(vote.slot);
    } else if (leading + outstanding < fast && slot.votes.size >= phase1) {
      this.recover(vote.slot, slot);
    }
    return isNew ? vote.value : undefined;
  }

  tick(): void {
    if (!this.isBusy) return;
    const { host, outbox, view } = this.context;
    const patienceMs = PATIENCE_MS + quorumRoundTripMs(this.context, this.membership.quorums.fast);
    for (const [number, slot] of this.open) {
      if (this.slots.covers(number)) this.open.delete(number);
      else if (host.now() - slot.sinceMs < patienceMs) continue;
      else if (slot.votes.size >= this.membership.quorums.phase1) this.recover(number, slot);
      else {
        // Each acceptor votes for the no-op, or repeats the vote that did not arrive.
        slot.sinceMs = host.now();
        outbox.broadcast(view.voters(), { kind: 'fastAccept', ballot: this.ballot, slot: number, value: NO_OP });
      }
    }
  }

  /** An acceptor votes once in a ballot and nothing sorts before the recovery ballot, so its vote is also a promise. */
  private recover(number: number, { votes }: OpenSlot): void {
    this.open.delete(number);
    if (this.slots.covers(number)) return;
    this.slots.propose(number, recoveryBallot(this.ballot), safeVote(votes, this.membership)?.value ?? NO_OP);
    this.context.host.observe({ kind: 'collision', slot: number });
  }
}
