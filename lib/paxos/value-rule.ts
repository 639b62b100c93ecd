import { compareBallots } from './ballot.js';
import { invariant } from './invariant.js';
import type { Membership, Vote } from './types.js';

/** Each replying acceptor's last vote in one slot or register; undefined if it has none. */
export type Replies = ReadonlyMap<string, Vote | undefined>;

/**
 * Picks a vote whose value is safe in a later ballot: if a value was chosen, or still can be, it is this one.
 * Returns undefined if nobody has voted, and then any value is safe.
 *
 * Only the highest ballot counts. It has several values only if it was fast, and then a value can reach a fast quorum
 * only with at least `fast - (acceptors - replies)` votes here. The quorum sizes leave room for one such value, with
 * more votes than any other, so the most frequent value is the required one whenever one is required.
 */
export function safeVote(replies: Replies, membership: Membership): Vote | undefined {
  invariant(replies.size >= membership.quorums.phase1, 'the value rule needs a phase-1 quorum');
  const votes = [...replies.values()].filter((vote) => vote !== undefined);
  const highest = votes.filter((vote) => votes.every((other) => compareBallots(vote.ballot, other.ballot) >= 0));
  return mostFrequent(highest)?.vote;
}

/** The value with the most votes. A tie goes to a real value before the no-op, then to the first. */
export function mostFrequent(votes: readonly Vote[]): { vote: Vote; count: number } | undefined {
  let best: { vote: Vote; count: number } | undefined;
  for (const vote of votes) {
    const count = votes.filter((other) => other.valueId === vote.valueId).length;
    if (!best || count > best.count || (count === best.count && best.vote.valueId === '')) best = { vote, count };
  }
  return best;
}
