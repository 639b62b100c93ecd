import { isMode } from '../../../lib/paxos/types.js';
import type { CheckIns } from './check-ins.js';
import type { Context } from './context.js';
import type { LogFollower } from './log-follower.js';
import type { ProposerLinks } from './proposer-links.js';
import type { ClusterStatus, ProcessStatus } from './replica.js';

export interface StatusSources {
  context: Context;
  log: LogFollower;
  proposers: ProposerLinks;
  checkIns: CheckIns;
}

type Health = Pick<ProcessStatus, 'working' | 'problem'> & Partial<Pick<ProcessStatus, 'slot' | 'clientUrl'>>;
const SILENT: Health = { working: false, problem: 'does not answer' };

export function clusterStatus(sources: StatusSources): ClusterStatus {
  const { context, log, proposers } = sources;
  const { view, reach, settings } = context;
  const { membership } = view;
  const row = (role: ProcessStatus['role'], [name, address]: [string, string], health: Health): ProcessStatus => {
    const up = name === settings.name || reach.isUp(name);
    return { name, role, address, up, slot: 0, clientUrl: '', roundTripMs: reach.roundTripMs(name), ...health };
  };
  const acceptors: [string, string][] = membership?.members.map(({ name, address }) => [name, address]) ?? [
    ...view.seeds,
  ];
  const learners = new Map([...settings.learners, [settings.name, settings.learners.get(settings.name) ?? '']]);
  const processes = [
    ...acceptors.map((entry) => row('acceptor', entry, acceptorHealth(context, entry[0]))),
    ...[...settings.proposers].map((entry) => row('proposer', entry, proposerHealth(sources, entry[0]))),
    ...[...learners].map((entry) => row('learner', entry, learnerHealth(sources, entry[0]))),
  ];
  const leader = proposers.leader?.name ?? '';
  const [anyProposer] = proposers.statuses.values();
  const mode = log.applier.mode?.mode ?? (proposers.statuses.get(leader) ?? anyProposer)?.mode ?? '';
  return {
    clusterId: membership?.clusterId ?? '',
    epoch: membership?.epoch ?? 0,
    leader,
    mode: isMode(mode) ? mode : 'auto',
    path: proposers.leader?.fastFrom ? 'fast' : 'classic',
    quorums: membership?.quorums ?? { phase1: 0, classic: 0, fast: 0 },
    decisions: { ...log.decisions },
    healthy: leader !== '' && processes.every(({ working }) => working),
    processes,
  };
}

/** Why a call has not finished by its deadline. */
export function reasonForDelay({ context, log, proposers }: StatusSources): string {
  const noQuorum = context.view.quorumProblem();
  if (noQuorum) return noQuorum;
  if (!proposers.leader) return 'no leader: no proposer is up and in reach of a quorum of acceptors';
  if (!log.isCaughtUp) return `this learner ${ownProblem(log)}`;
  return `timed out: the leader ${proposers.leader.name} is overloaded or out of reach`;
}

function acceptorHealth({ view }: Context, name: string): Health {
  const status = view.status(name);
  const problem = view.problemWith(name);
  const note = status?.logFull ? 'has reached its log limit, because too few learners have stored the log' : '';
  return { working: problem === '', problem: problem || note, slot: status?.highest ?? 0 };
}

function proposerHealth({ context, proposers }: StatusSources, name: string): Health {
  const status = context.reach.isUp(name) ? proposers.statuses.get(name) : undefined;
  return status ? { working: status.working, problem: status.problem } : SILENT;
}

function learnerHealth({ context, log, checkIns }: StatusSources, name: string): Health {
  const { settings, view, reach } = context;
  if (name === settings.name) {
    const fault = context.host.alarm() || (log.isCaughtUp ? '' : ownProblem(log));
    return {
      working: fault === '',
      problem: fault || view.seedProblem(),
      slot: log.applier.applied,
      clientUrl: settings.clientUrl,
    };
  }
  const peer = checkIns.learners.get(name);
  if (!peer) return SILENT;
  const known = { slot: peer.applied, clientUrl: peer.clientUrl };
  if (!reach.isUp(name)) return { ...SILENT, ...known };
  if (peer.clusterId !== '' && peer.clusterId !== view.membership?.clusterId) {
    return { working: false, problem: `belongs to another cluster (${peer.clusterId})` };
  }
  const problem = peer.alarm || (peer.caughtUp ? '' : 'is catching up');
  return { working: problem === '', problem, ...known };
}

function ownProblem(log: LogFollower): string {
  if (log.isLoadingSnapshot) return 'is loading a snapshot';
  if (log.needsSnapshot) return 'needs a snapshot, and waits for a learner that is ahead of it';
  return log.membership
    ? `is catching up, at slot ${log.applier.applied} of ${log.highest}`
    : 'waits for the cluster to form';
}
