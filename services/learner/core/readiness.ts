// These are asked several times a second, so they do not go by way of the whole status.
import { memberNames } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Sources } from './problems.js';

/** Why clients would fare better at another learner, although this one has applied all that it knows of. */
export function whyCutOff({ context: { view, reach, settings }, proposers: { leader } }: Sources): string {
  if (!view.membership) return '';
  const reached = memberNames(view.membership).filter((name) => reach.isUp(name)).length;
  const needed = workingQuorum(view.membership.quorums);
  if (reached < needed) return `no quorum: this learner reaches ${reached} of the ${needed} acceptors that it needs`;
  // Without a leader no other learner can write either, and this one still serves reads.
  const isStranded = leader && ![...settings.proposers.keys()].some((name) => reach.isUp(name));
  return isStranded ? `this learner reaches no proposer, although ${leader.name} leads` : '';
}

/** Whether one more acceptor could stop. A cluster that has none to spare even when whole has nothing to wait for. */
export function hasSpareVoter({ context: { view } }: Sources): boolean {
  if (!view.membership) return false;
  const voters = view.voters().length;
  return voters > workingQuorum(view.membership.quorums) || voters === view.membership.members.length;
}
