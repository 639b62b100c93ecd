import { compareOwners } from '../../../lib/paxos/ballot.js';
import { memberNames } from '../../../lib/paxos/membership.js';
import { Tally } from '../../../lib/paxos/tally.js';
import type { Ballot, Membership, Value } from '../../../lib/paxos/types.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';

const MAX_PROPOSALS = 256;
/** After this many losses a value skips 255 slots, and no more. */
const MAX_LOSSES = 9;
/** A proposal whose outcome was never heard is forgotten, so that the learner's next copy gets a new slot. */
const FORGET_AFTER_MS = 1000;

interface Proposal {
  value: Value;
  tally: Tally;
  losses: number;
  sentAtMs: number;
}

/** Any proposer's part in one fast round: it sends values straight to the acceptors, again and again until they win. */
export class FastSender {
  private readonly proposals = new Map<number, Proposal>();
  private nextSlot: number;
  /** A new value starts as if it had lost this often: once less than the last winner had. */
  private handicap = 0;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    readonly ballot: Ballot,
    from: number,
  ) {
    this.nextSlot = from;
  }

  submit(value: Value, freeSlot: number): void {
    this.nextSlot = Math.max(this.nextSlot, freeSlot);
    if (this.proposals.size >= MAX_PROPOSALS) return;
    for (const proposal of this.proposals.values()) if (proposal.value.id === value.id) return;
    this.propose(value, this.handicap);
  }

  onVoted(acceptor: string, { vote, highest }: MessageOf<'voted'>): void {
    if (compareOwners(vote.ballot, this.ballot) !== 0) return;
    this.nextSlot = Math.max(this.nextSlot, highest + 1);
    const proposal = this.proposals.get(vote.slot);
    proposal?.tally.add(acceptor, vote);
    if (!proposal?.tally.chosen) return;
    this.proposals.delete(vote.slot);
    if (proposal.tally.chosen.valueId === proposal.value.id) {
      this.handicap = Math.max(0, proposal.losses - 1);
      return;
    }
    this.context.host.observe({ kind: 'lost-slot', slot: vote.slot, losses: proposal.losses + 1 });
    this.propose(proposal.value, Math.min(proposal.losses + 1, MAX_LOSSES));
  }

  tick(): void {
    for (const [slot, { sentAtMs }] of this.proposals) {
      if (this.context.host.now() - sentAtMs > FORGET_AFTER_MS) this.proposals.delete(slot);
    }
  }

  /**
   * A far proposer would always find the next slot taken by a near and busy one. So it skips further ahead after each
   * loss, until it gets there first. The leader fills what is skipped.
   */
  private propose(value: Value, losses: number): void {
    const { host, outbox } = this.context;
    const slot = this.nextSlot + 2 ** Math.max(losses - 1, 0) - 1;
    this.nextSlot = slot + 1;
    this.proposals.set(slot, { value, tally: new Tally(this.membership.quorums), losses, sentAtMs: host.now() });
    outbox.broadcast(memberNames(this.membership), { kind: 'fastAccept', ballot: this.ballot, slot, value });
  }
}
