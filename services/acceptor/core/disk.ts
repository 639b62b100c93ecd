import { BALLOT_ZERO } from '../../../lib/paxos/ballot.js';
import type { Value, Vote } from '../../../lib/paxos/types.js';
import type { AcceptorState, Register } from '../../../lib/peer/messages.js';

export interface StoredVote {
  /** Slots are used again after a stop entry, so a vote counts only in its own epoch. */
  epoch: number;
  vote: Vote & { value: Value };
}

export function blankState(name: string, diskId: string): AcceptorState {
  const log = { promised: BALLOT_ZERO, settled: 0, trimmed: 0 };
  return { name, diskId, ...log, registersSealed: false, level: 0, runs: [], commit: 0 };
}

export interface DiskSpace {
  /** What votes may still take before learners must refuse writes. Negative once they must. */
  readonly roomBytes: number;
  /** Whether one more vote fits, into a reserve if need be. */
  hasRoomFor(bytes: number): boolean;
}

/** An acceptor's storage. Reads see every write at once; a crash may drop the writes since the last `sync`. */
export interface AcceptorDisk {
  /** A new disk has a name, a random id and no membership. */
  state(): AcceptorState;
  putState(state: AcceptorState): void;

  vote(slot: number): StoredVote | undefined;
  /** In the order of their slots. Do not write while iterating. */
  votesFrom(slot: number): Iterable<StoredVote>;
  putVote(stored: StoredVote): void;
  /** Both ends are included. */
  dropVotes(from: number, through: number): void;
  /** The slot at which the oldest votes come to weigh `bytes`. */
  slotAfterBytes(bytes: number): number;
  /** Zero if there are no votes. */
  highestVotedSlot(): number;
  readonly voteBytes: number;

  register(name: string): Register | undefined;
  /** In an order that is the same on each call. Do not write while iterating. */
  registersAfter(name: string): Iterable<Register>;
  putRegister(register: Register): void;
  dropRegisters(): void;
  readonly registerBytes: number;

  readonly space: DiskSpace;

  /** Keeps all that is synced where nothing touches it, and goes on with only this state. Returns where that is. */
  setAside(state: AcceptorState): string;

  /** Counts the syncs that had something to write. It is stored with them. */
  readonly commits: number;
  /** Whether anything was written since the last sync. */
  readonly isDirty: boolean;
  /** Returns only once all writes are durable. Throws if that is not certain. */
  sync(): void;
}

/** Each row counts as this much more than its value, so that limits on bytes bound the number of rows too. */
export const ROW_OVERHEAD_BYTES = 512;

export function weightOf(vote: Vote | undefined): number {
  return ROW_OVERHEAD_BYTES + (vote?.value?.payload.length ?? 0);
}

/** Takes items until they weigh `limitBytes`, and says which would have been next. */
export function takePage<T>(
  items: Iterable<T>,
  weigh: (item: T) => number,
  limitBytes: number,
): { page: T[]; next: T | undefined } {
  const page: T[] = [];
  let bytes = 0;
  for (const item of items) {
    if (bytes >= limitBytes) return { page, next: item };
    page.push(item);
    bytes += weigh(item);
  }
  return { page, next: undefined };
}
