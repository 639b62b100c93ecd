import { baseOf, levelOf } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import { isMode } from '../../../lib/paxos/types.js';
import { listWarnings } from './list-warnings.js';
import { clusterProblem, ownProblem, type Sources, whyBehind, whyStuck } from './problems.js';
import type { ClusterStatus, ProcessStatus } from './replica.js';

type Health = Pick<ProcessStatus, 'working' | 'problem'> & Partial<Pick<ProcessStatus, 'slot' | 'clientUrl'>>;
const SILENT: Health = { working: false, problem: 'does not answer' };
const UNKNOWN = { version: '', level: 0, holdLevel: 0 };

export function clusterStatus(sources: Sources): ClusterStatus {
  const { context, log, proposers } = sources;
  const { view, reach, settings, neighbours } = context;
  const { membership } = view;
  const row = (role: ProcessStatus['role'], [name, address]: [string, string], health: Health): ProcessStatus => {
    const up = name === settings.name || reach.isUp(name);
    const release = (name === settings.name ? settings.release : neighbours.get(name)?.release) ?? UNKNOWN;
    return {
      name,
      role,
      address,
      up,
      slot: 0,
      clientUrl: '',
      roundTripMs: reach.roundTripMs(name),
      ...release,
      ...health,
    };
  };
  const acceptors: [string, string][] = membership?.members.map(({ name, address }) => [name, address]) ?? [
    ...view.seeds,
  ];
  const learners = new Map([[settings.name, settings.address], ...settings.learners, ...sources.learners.expected]);
  const order = settings.learners.size > 0 ? [...settings.learners.keys()] : [...learners.keys()].sort();
  const processes = [
    ...acceptors.map((entry) => row('acceptor', entry, acceptorHealth(sources, entry[0]))),
    ...[...settings.proposers].map((entry) => row('proposer', entry, proposerHealth(sources, entry[0]))),
    ...order.map((name) => row('learner', [name, learners.get(name) ?? ''], learnerHealth(sources, name))),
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
    problem: clusterProblem(sources),
    warnings: listWarnings(sources),
    level: membership ? levelOf(membership) : 0,
    levelNote: proposers.status(leader)?.levelNote ?? '',
    mayLose: mayLose(sources),
    processes,
  };
}

/** By the rule in docs/guarantees.md. Only what answers now counts, since a silent disk may be lost already. */
function mayLose({ context, log, learners }: Sources): ClusterStatus['mayLose'] {
  const { view, reach, host } = context;
  const { membership } = view;
  const voters = view.voters();
  if (!membership || voters.length < workingQuorum(membership.quorums)) return { acceptors: 0, learners: 0 };
  // The members can no longer supply the slots up to here.
  const floor = Math.max(baseOf(membership).firstSlot - 2, ...voters.map((name) => view.status(name)?.trimmed ?? 0));
  const own = log.membership && log.applier.durable >= floor && !host.alarm() ? 1 : 0;
  const others = [...learners.statuses].filter(
    ([name, { clusterId, epoch, durable, alarm }]) =>
      reach.isUp(name) && epoch > 0 && clusterId === membership.clusterId && durable >= floor && !alarm,
  );
  // Whichever learner is left alone decides how many copies are made.
  const copies = [learners.copies, ...others.map(([, peer]) => peer.copies || learners.copies)];
  return {
    acceptors: voters.length - workingQuorum(membership.quorums),
    learners: Math.max(0, Math.min(own + others.length, ...copies) - 1),
  };
}

function acceptorHealth({ context, proposers }: Sources, name: string): Health {
  const { view } = context;
  const status = view.status(name);
  const wait = view.awaitsAdmission(name) && proposers.status(proposers.leader?.name)?.admissionNote;
  const problem = view.problemWith(name) + (wait ? `: ${wait}` : '');
  const note = status?.logFull
    ? 'has reached its log limit or nearly filled its disk: it drops only what enough learners have stored'
    : '';
  return { working: problem === '', problem: problem || note, slot: status?.highest ?? 0 };
}

function proposerHealth({ proposers }: Sources, name: string): Health {
  const status = proposers.status(name);
  return status ? { working: status.working, problem: status.problem } : SILENT;
}

function learnerHealth(sources: Sources, name: string): Health {
  const { context, log, learners } = sources;
  const { settings, view, reach } = context;
  if (name === settings.name) {
    const fault = context.host.alarm() || (log.isCaughtUp ? whyStuck(sources) : ownProblem(sources));
    return {
      working: fault === '',
      problem: fault || view.seedProblem(),
      slot: log.applier.applied,
      clientUrl: settings.clientUrl,
    };
  }
  const peer = learners.statuses.get(name);
  if (!peer) return SILENT;
  const known = { slot: peer.applied, clientUrl: peer.clientUrl };
  if (!reach.isUp(name)) return { ...SILENT, ...known };
  if (peer.clusterId !== '' && peer.clusterId !== view.membership?.clusterId) {
    const whose = view.membership
      ? `belongs to another cluster (${peer.clusterId})`
      : `holds the data of cluster ${peer.clusterId}`;
    return { working: false, problem: peer.alarm || whose, ...known };
  }
  const problem = peer.alarm || (peer.caughtUp ? '' : whyBehind(sources, peer.applied));
  return { working: problem === '', problem, ...known };
}
