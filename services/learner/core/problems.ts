import { forkSlot } from '../../../lib/paxos/membership.js';
import type { Context } from './context.js';
import type { LogFollower } from './log-follower.js';
import type { PeerLearners } from './peer-learners.js';
import type { ProposerLinks } from './proposer-links.js';

/** The parts of a learner that know what is wrong. All that this file makes of them is for people. */
export interface Sources {
  context: Context;
  log: LogFollower;
  proposers: ProposerLinks;
  learners: PeerLearners;
}

/** Why a blank learner must serve nobody: its empty state would pass for the cluster's. */
export function refusal({ context, log, learners }: Sources): string {
  const holder = log.membership ? undefined : learners.holderOfOtherData();
  if (!holder) return '';
  const held = `is blank, and ${holder.name} holds the data of cluster ${holder.clusterId}`;
  const ours = context.view.membership?.clusterId;
  if (!ours) return `${held}, whose acceptors are not in reach`;
  return `${held}, while the acceptors form ${ours}. Save that data with \`synod backup FILE --stale\` at ${holder.name}`;
}

/** Why this learner will not follow the log until an operator acts; empty if there is no such reason. */
export function whyStuck(sources: Sources): string {
  const { context, log } = sources;
  const { view, settings } = context;
  if (log.isTooOld) {
    return `has stopped before slot ${log.applier.applied + 1}, which Synod ${settings.release.version} does not understand: upgrade it`;
  }
  const successor = view.successor();
  if (successor) {
    const shared = forkSlot(successor, view.membership?.clusterId) ?? 0;
    if (log.applier.applied <= shared) return '';
    return (
      `holds slots ${shared + 1} to ${log.applier.applied} of a cluster that was recovered as ${successor.clusterId}, which may lack them. ` +
      'Save them with `synod backup FILE --stale` at this learner. To let it join, move its data folder aside'
    );
  }
  const rival = view.rival();
  if (rival) {
    return (
      `has stopped, because its cluster ${view.membership?.clusterId} and ${rival.clusterId} were both recovered from the same one, and both run. ` +
      'Save a learner of each with `synod backup FILE --stale`. Then stop the processes of one, and move their data folders aside'
    );
  }
  const theirs = view.foreignCluster();
  if (!theirs) return view.membership ? refusal(sources) : '';
  if (!log.membership) return `is blank, and its acceptors have changed to another cluster (${theirs}): restart it`;
  return (
    `has a data folder from another cluster: it belongs to ${log.membership.clusterId}, and the acceptors to ${theirs}. ` +
    'It serves only stale reads and `synod backup FILE --stale`. Correct --acceptors or --data, or save the data, which may be the last copy'
  );
}

/** Why this learner has not caught up. */
export function ownProblem(sources: Sources): string {
  const { context, log } = sources;
  const stuck = whyStuck(sources) || refusal(sources);
  if (stuck) return stuck;
  if (log.isLoadingSnapshot) return 'is loading a snapshot';
  if (context.view.successor()) return 'waits for a snapshot from a learner of the recovered cluster';
  if (log.needsSnapshot) return 'needs a snapshot, and waits for a learner that is ahead of it';
  if (!log.membership)
    return context.view.membership
      ? 'waits for a quorum of acceptors, and to hear from the other learners'
      : 'waits for the cluster to form';
  return whyBehind(sources, log.applier.applied);
}

/** Of any learner that has not caught up, and has applied this much. */
export function whyBehind({ context, log }: Sources, applied: number): string {
  if (context.view.quorumProblem()) return 'waits for a quorum of acceptors';
  if (applied < log.highest) return `is catching up, at slot ${applied} of ${log.highest}`;
  return 'waits for a quorum of acceptors to say where the log ends';
}

/** Why nothing can be decided; empty if it can. */
export function clusterProblem(sources: Sources): string {
  const { context, proposers } = sources;
  const stuck = whyStuck(sources);
  if (stuck || context.view.successor()) return `this learner ${ownProblem(sources)}`;
  // Only a proposer knows why it does not found a cluster.
  const founder = context.view.membership
    ? undefined
    : [...proposers.statuses.values()].find(({ working }) => !working);
  const noQuorum = context.view.lossOfQuorum() || founder?.problem || context.view.quorumProblem();
  if (noQuorum) return noQuorum;
  return proposers.leader ? '' : 'no leader: no proposer is up and in reach of a quorum of acceptors';
}

/** Why a call cannot be served, or has not finished by its deadline. */
export function reasonForDelay(sources: Sources): string {
  const problem = clusterProblem(sources);
  if (problem) return problem;
  if (!sources.log.isCaughtUp) return `this learner ${ownProblem(sources)}`;
  const leader = sources.proposers.leader?.name;
  if (!sources.proposers.isAnyUp) return `this learner reaches no proposer, although ${leader} leads`;
  return `timed out: the leader ${leader} is overloaded or out of reach`;
}
