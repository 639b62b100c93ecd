import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { ClusterStatus, ProcessStatus } from './replica.js';

/** Why clients would fare better at another learner, although this one has applied all that it knows of. */
export function whyCutOff(status: ClusterStatus): string {
  const reached = rowsOf(status, 'acceptor').filter(({ up }) => up).length;
  const needed = workingQuorum(status.quorums);
  if (reached < needed) return `no quorum: this learner reaches ${reached} of the ${needed} acceptors that it needs`;
  // Without a leader no other learner can write either, and this one still serves reads.
  const isStranded = status.leader !== '' && !rowsOf(status, 'proposer').some(({ up }) => up);
  return isStranded ? `this learner reaches no proposer, although ${status.leader} leads` : '';
}

/** Whether one more acceptor could stop. A cluster that has none to spare even when whole has nothing to wait for. */
export function hasSpareVoter(status: ClusterStatus): boolean {
  const members = rowsOf(status, 'acceptor');
  const voters = members.filter(({ working }) => working).length;
  return voters > workingQuorum(status.quorums) || voters === members.length;
}

function rowsOf({ processes }: ClusterStatus, role: ProcessStatus['role']): ProcessStatus[] {
  return processes.filter((process) => process.role === role);
}
