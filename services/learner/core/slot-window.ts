import { Tally } from '../../../lib/paxos/tally.js';
import { type Membership, NO_OP, type Value, type Vote } from '../../../lib/paxos/types.js';
import { safeVote } from '../../../lib/paxos/value-rule.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';

/** Votes and values further ahead than this are dropped, and fetched when their turn comes. */
const WINDOW_SLOTS = 8192;
const WINDOW_BYTES = 64 * 1024 * 1024;

interface Slot {
  tally: Tally;
  /** By id. */
  values: Map<string, Value>;
  /** What acceptors held when they were asked after the slot was known to be chosen. */
  answers?: Map<string, Vote | undefined>;
}

/** The votes in the slots of one epoch that are not applied yet. */
export class SlotWindow {
  private readonly slots = new Map<number, Slot>();
  private bytes = 0;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    /** The first slot that is not applied. */
    private next: number,
  ) {}

  get hasVotesForNext(): boolean {
    return this.slots.has(this.next);
  }

  onVote(acceptor: string, vote: Vote, fetched = false): void {
    const slot = this.slot(vote.slot);
    if (!slot) return;
    slot.tally.add(acceptor, vote);
    if (vote.value && !slot.values.has(vote.valueId) && (fetched || this.bytes < WINDOW_BYTES)) {
      slot.values.set(vote.valueId, vote.value);
      this.bytes += vote.value.payload.length;
    }
  }

  /**
   * Some of the quorum that chose an old slot may be gone for good. But once a slot is chosen, the value rule over any
   * phase-1 quorum gives its value, so the answers of the others are enough.
   */
  onFetched(acceptor: string, { from, through, askedSettled, votes }: MessageOf<'fetched'>): void {
    for (const vote of votes) this.onVote(acceptor, vote, true);
    const bySlot = new Map(votes.map((vote) => [vote.slot, vote]));
    const last = Math.min(through, askedSettled, this.next + WINDOW_SLOTS - 1);
    for (let number = Math.max(from, this.next); number <= last; number++) {
      const slot = this.slot(number);
      if (!slot || slot.tally.chosen) continue;
      slot.answers ??= new Map();
      slot.answers.set(acceptor, bySlot.get(number));
      if (slot.answers.size < this.membership.quorums.phase1) continue;
      slot.tally.chosen = safeVote(slot.answers, this.membership);
      this.context.host.observe({ kind: 'learned-by-value-rule', slot: number });
    }
  }

  /** The vote that won the next slot, if that is known. */
  get chosen(): Vote | undefined {
    return this.slots.get(this.next)?.tally.chosen;
  }

  valueOf(vote: Vote): Value | undefined {
    return vote.valueId === '' ? NO_OP : this.slots.get(vote.slot)?.values.get(vote.valueId);
  }

  /** Moves past the next slot. */
  shift(): void {
    for (const { payload } of this.slots.get(this.next)?.values.values() ?? []) this.bytes -= payload.length;
    this.slots.delete(this.next++);
  }

  private slot(number: number): Slot | undefined {
    if (number < this.next || number >= this.next + WINDOW_SLOTS) return undefined;
    let slot = this.slots.get(number);
    if (!slot) {
      slot = { tally: new Tally(this.membership.quorums), values: new Map() };
      this.slots.set(number, slot);
    }
    return slot;
  }
}
