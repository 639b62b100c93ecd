import type { Ballot } from '../../lib/paxos/types.js';
import type { AcceptorState } from '../../lib/peer/messages.js';
import type { StoredVote } from '../../services/acceptor/core/disk.js';
import { Violation } from './agreement.js';

/** The rules for one acceptor, held against what it writes. A breach seldom gets the quorum that it takes to do harm. */
export const CONDUCT = {
  onVote({ name, promised, trimmed }: AcceptorState, { vote }: StoredVote): void {
    if (isBelow(vote.ballot, promised))
      throw new Violation(`agreement: ${name} votes in slot ${vote.slot} against its promise`);
    if (vote.slot <= trimmed)
      throw new Violation(`agreement: ${name} votes in slot ${vote.slot}, and has dropped its earlier vote there`);
  },

  onState(before: AcceptorState, after: AcceptorState): void {
    if (before.membership?.clusterId !== after.membership?.clusterId) return;
    const fallen = isBelow(after.promised, before.promised)
      ? 'promised'
      : (['trimmed', 'level'] as const).find((field) => after[field] < before[field]);
    if (fallen) throw new Violation(`agreement: ${after.name} takes back its "${fallen}"`);
  },
};

function isBelow(a: Ballot, b: Ballot): boolean {
  return (a.round - b.round || a.incarnation - b.incarnation) < 0;
}
