import { compareBallots, compareOwners } from '../../../lib/paxos/ballot.js';
import { isMember, levelOf } from '../../../lib/paxos/membership.js';
import type { Ballot, Membership, Value } from '../../../lib/paxos/types.js';
import type { AcceptorState, MessageOf } from '../../../lib/peer/messages.js';
import { type AcceptorDisk, blankState, type StoredVote, takePage, weightOf } from './disk.js';

/** How far past the settled slots a fast proposal may go. It bounds what a new leader must recover. */
const FAST_WINDOW_SLOTS = 2048;

type OwnVote = StoredVote['vote'];

/** The acceptor of the papers, for every slot of the log. Nothing it returns may be sent before the disk is synced. */
export class LogVoter {
  /** Ahead of the disk only in `settled`, which is safe to forget. */
  state: AcceptorState;
  /** At least every slot voted in, and at least `settled`. */
  highest: number;
  /** "Any": the promised ballot is fast from this slot on, or nowhere if zero. Heartbeats renew it after a restart. */
  fastFrom = 0;
  private savedSettled = 0;

  constructor(private readonly disk: AcceptorDisk) {
    this.state = disk.state();
    this.highest = Math.max(disk.highestVotedSlot(), this.state.settled);
  }

  get isVoter(): boolean {
    const { membership, name, diskId } = this.state;
    return membership !== undefined && isMember(membership, name, diskId);
  }

  /** Promises to vote in no lower ballot. False if a higher one has that promise already. */
  promise(ballot: Ballot): boolean {
    const order = compareOwners(ballot, this.state.promised);
    if (order > 0) {
      this.save({ promised: { ...ballot, step: 0 } });
      this.fastFrom = 0;
    }
    return order >= 0;
  }

  /** Phase 1b. Settled slots are left out, so a takeover costs the same however long the log is. */
  prepare({ ballot, from }: MessageOf<'prepare'>, pageBytes: number): MessageOf<'promise'> | undefined {
    if (!this.promise(ballot)) return undefined;
    const { settled } = this.state;
    const { page, next } = this.page(Math.max(from, settled + 1), pageBytes);
    return { kind: 'promise', ballot, from, settled, votes: page.map(({ vote }) => vote), next: next?.vote.slot ?? 0 };
  }

  /** Phase 2b in a classic round. Returns the vote that now stands in the slot. */
  accept({ ballot, slot, value }: MessageOf<'accept'>): OwnVote | undefined {
    if (!this.promise(ballot)) return undefined;
    return this.voteOnce(slot, ballot, false, value);
  }

  /** Phase 2b in a fast round: the first proposal to arrive gets the vote. */
  fastAccept({ ballot, slot, value }: MessageOf<'fastAccept'>): OwnVote | undefined {
    const open = compareBallots(ballot, this.state.promised) === 0 && this.fastFrom > 0 && slot >= this.fastFrom;
    if (!open || slot > this.state.settled + FAST_WINDOW_SLOTS) return undefined;
    return this.voteOnce(slot, ballot, true, value);
  }

  private voteOnce(slot: number, ballot: Ballot, fast: boolean, value: Value): OwnVote | undefined {
    const { membership, trimmed } = this.state;
    if (!membership || slot <= trimmed || slot < membership.firstSlot) return undefined;
    const earlier = slot <= this.highest ? this.disk.vote(slot)?.vote : undefined;
    if (earlier && compareBallots(earlier.ballot, ballot) >= 0) return earlier;
    const vote = { slot, ballot, fast, valueId: value.id, value };
    this.disk.putVote({ epoch: membership.epoch, vote });
    this.highest = Math.max(this.highest, slot);
    return vote;
  }

  settle(slot: number): void {
    this.state.settled = Math.max(this.state.settled, slot);
    this.highest = Math.max(this.highest, slot);
  }

  /** Keeps the tail short for the leader that follows a restart. */
  saveSettled(): void {
    if (this.state.settled > this.savedSettled) this.save({});
  }

  /** Enters a later epoch. Earlier slots stay for learners that lag; void slots and carried registers go. */
  enter(membership: Membership): void {
    this.disk.dropVotes(membership.firstSlot, Number.MAX_SAFE_INTEGER);
    this.disk.dropRegisters();
    this.highest = membership.firstSlot - 1;
    this.fastFrom = 0;
    const level = Math.max(this.state.level, levelOf(membership));
    this.save({ membership, settled: this.highest, registersSealed: false, level });
  }

  /** Leaves its cluster for the one that a recovery has made of it. Returns where its votes and registers are kept. */
  leaveFor(successor: Membership): string {
    const { name, diskId, runs } = this.state;
    const level = levelOf(successor);
    this.state = { ...blankState(name, diskId), runs, level, membership: successor, settled: successor.firstSlot - 1 };
    return this.disk.setAside({ ...this.state });
  }

  page(from: number, limitBytes: number): { page: StoredVote[]; next: StoredVote | undefined } {
    return takePage(this.disk.votesFrom(from), ({ vote }) => weightOf(vote), limitBytes);
  }

  save(change: Partial<AcceptorState>): void {
    this.state = { ...this.state, ...change };
    this.savedSettled = this.state.settled;
    this.disk.putState({ ...this.state });
  }
}
