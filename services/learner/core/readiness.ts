// These are asked several times a second, so they do not go by way of the whole status.
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Joining } from './joining.js';
import type { Sources } from './problems.js';
import type { Hindrance } from './replica.js';

/** The worst thing that keeps this learner from serving reads and writes, if anything does. */
export function hindranceOf({ context, log, proposers, learners }: Sources, joining: Joining): Hindrance | undefined {
  const { view, reach } = context;
  if (joining.stuck) return 'stuck';
  if (!view.membership || !view.hasQuorumOfDisks(view.membership)) return 'no-quorum';
  if (!log.isCaughtUp) {
    const isOutrun = [...learners.statuses].some(([name, { caughtUp }]) => caughtUp && reach.isUp(name));
    return isOutrun ? 'outrun' : 'behind';
  }
  if (!proposers.leader || view.voters().length < workingQuorum(view.membership.quorums)) return 'no-leader';
  return proposers.isAnyUp ? undefined : 'stranded';
}

/** Whether one more acceptor could stop. A cluster that has none to spare even when whole has nothing to wait for. */
export function hasSpareVoter({ context: { view } }: Sources): boolean {
  if (!view.membership) return false;
  const voters = view.voters().length;
  return voters > workingQuorum(view.membership.quorums) || voters === view.membership.members.length;
}
