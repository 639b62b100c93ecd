import { compareBallots } from '../../../lib/paxos/ballot.js';
import { memberNames } from '../../../lib/paxos/membership.js';
import type { Ballot, Membership, Value, Vote } from '../../../lib/paxos/types.js';
import { SLOWEST_BYTES_PER_MS } from '../../../lib/peer/core.js';
import { type Context, retryAfterMs } from './context.js';
import type { Patience } from './patience.js';

/** The window bounds the leader's memory, and the tail that its successor must recover. */
const WINDOW_SLOTS = 256;
const WINDOW_BYTES = 16 * 1024 * 1024;

/**
 * Within a zone, a value goes at once to a quorum only. The other acceptors get it this much later, and sync several
 * together; it is also the most that a slow acceptor in the quorum can add to a write.
 */
const SPARE_SLACK_MS = 8;
const LOCAL_ROUND_TRIP_MS = 4;
/** An acceptor that has been silent for longer is not counted on. */
const PROMPT_MS = 300;

interface Proposal {
  ballot: Ballot;
  value: Value;
  voters: Set<string>;
  madeAtMs: number;
  sentAtMs: number;
  attempt: number;
}

/** Phase 2: repeats each proposal until a quorum has voted for it, and follows how far the log is settled. */
export class SlotsInFlight {
  /** Every slot up to here is chosen. It never passes a stop entry. */
  settled = 0;
  private readonly proposals = new Map<number, Proposal>();
  /** Chosen, but behind a slot that is not. */
  private readonly chosen = new Map<number, Value | undefined>();
  private bytes = 0;
  /** The acceptors that are not needed for a quorum. */
  private spares: string[] = [];

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    private readonly patience: Patience,
  ) {}

  get isEmpty(): boolean {
    return this.proposals.size === 0;
  }

  get oldestAtMs(): number | undefined {
    return this.proposals.values().next().value?.madeAtMs;
  }

  hasRoomFor(slot: number): boolean {
    return slot <= this.settled + WINDOW_SLOTS && this.bytes < WINDOW_BYTES;
  }

  /** Whether the slot is already chosen or being proposed. */
  covers(slot: number): boolean {
    return slot <= this.settled || this.chosen.has(slot) || this.proposals.has(slot);
  }

  carries(valueId: string): boolean {
    for (const { value } of this.proposals.values()) if (value.id === valueId) return true;
    return false;
  }

  /** The next epoch, once a stop entry and everything before it are chosen. */
  get nextMembership(): Membership | undefined {
    return this.chosen.get(this.settled + 1)?.stop;
  }

  propose(slot: number, ballot: Ballot, value: Value): void {
    const proposal = {
      ballot,
      value,
      voters: new Set<string>(),
      madeAtMs: this.context.host.now(),
      sentAtMs: 0,
      attempt: 0,
    };
    this.proposals.set(slot, proposal);
    this.bytes += value.payload.length;
    this.send(slot, proposal, memberNames(this.membership));
  }

  onVote(acceptor: string, vote: Vote): void {
    const proposal = this.proposals.get(vote.slot);
    if (!proposal || compareBallots(vote.ballot, proposal.ballot) !== 0) return;
    proposal.voters.add(acceptor);
    if (proposal.voters.size < this.membership.quorums.classic) return;
    this.patience.onDelay(this.context.host.now() - proposal.madeAtMs);
    this.choose(vote.slot, proposal.value);
  }

  choose(slot: number, value?: Value): void {
    if (slot <= this.settled) return;
    this.release(slot);
    this.chosen.set(slot, value?.stop && value);
    this.settle(this.settled);
  }

  /** Takes in that the slots up to `slot` are settled. */
  settle(slot: number): void {
    if (slot > this.settled) {
      for (const open of [...this.proposals.keys(), ...this.chosen.keys()]) if (open <= slot) this.release(open);
      this.settled = slot;
    }
    while (this.chosen.has(this.settled + 1) && !this.nextMembership) this.chosen.delete(++this.settled);
  }

  tick(): void {
    const { reach, view, settings } = this.context;
    const near = view
      .voters()
      .filter((name) => reach.isUp(name, PROMPT_MS) && reach.roundTripMs(name) < LOCAL_ROUND_TRIP_MS)
      .sort((a, b) => Number(b === settings.ownAcceptor) - Number(a === settings.ownAcceptor));
    this.spares = near.slice(this.membership.quorums.classic);
    for (const [slot, proposal] of this.proposals) {
      const waitedMs = this.context.host.now() - proposal.sentAtMs - this.bytes / SLOWEST_BYTES_PER_MS;
      if (waitedMs < retryAfterMs(this.context, this.membership, proposal.attempt)) continue;
      const missing = this.context.view.voters().filter((name) => !proposal.voters.has(name));
      this.send(slot, proposal, missing);
    }
  }

  /** The acceptor has a new stream, and has lost whatever was on the old one. */
  resendTo(acceptor: string): void {
    for (const [slot, proposal] of this.proposals)
      if (!proposal.voters.has(acceptor)) this.send(slot, proposal, [acceptor]);
  }

  private release(slot: number): void {
    this.bytes -= this.proposals.get(slot)?.value.payload.length ?? 0;
    this.proposals.delete(slot);
    this.chosen.delete(slot);
  }

  private send(slot: number, proposal: Proposal, acceptors: string[]): void {
    proposal.sentAtMs = this.context.host.now();
    proposal.attempt++;
    const { ballot, value } = proposal;
    const accept = { kind: 'accept', ballot, slot, value, settled: this.settled } as const;
    for (const name of acceptors)
      this.context.outbox.send(name, accept, this.spares.includes(name) ? SPARE_SLACK_MS : 0);
  }
}
