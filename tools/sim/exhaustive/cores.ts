import { BALLOT_ZERO } from '../../../lib/paxos/ballot.js';
import { memberNames } from '../../../lib/paxos/membership.js';
import type { Ballot, Membership, Mode, Quorums } from '../../../lib/paxos/types.js';
import { AcceptorView } from '../../../lib/peer/acceptor-view.js';
import { type Host, Outbox } from '../../../lib/peer/core.js';
import type { AcceptorStatus, Envelope, Kind, Message, MessageOf } from '../../../lib/peer/messages.js';
import { type Identity, Neighbours } from '../../../lib/peer/neighbours.js';
import { Reach } from '../../../lib/peer/reach.js';
import { Witness } from '../../../lib/peer/witness.js';
import { AcceptorCore } from '../../../services/acceptor/core/acceptor.js';
import { ChangePlanner } from '../../../services/proposer/core/change-planner.js';
import type { Context } from '../../../services/proposer/core/context.js';
import { Leader } from '../../../services/proposer/core/leader.js';
import { LearnerReports } from '../../../services/proposer/core/learner-reports.js';
import { ModePolicy } from '../../../services/proposer/core/mode-policy.js';
import { Patience } from '../../../services/proposer/core/patience.js';
import { ACCEPTOR_DEFAULTS, RELEASE } from '../launch.js';
import { MemoryDisk } from '../memory-disk.js';

export const PROPOSER = { name: 'p', role: 'proposer' } as const;

export const STILL_HOST: Host<unknown> = { now: () => 0, random: () => 0, observe: () => {} };

export function identity(name: string): Identity {
  return { name, address: '', release: RELEASE, acceptors: new Map(), proposers: new Map(), learners: new Map() };
}

export function firstEpoch(acceptors: string[], quorums: Quorums): Membership {
  const members = acceptors.map((name) => ({ name, address: '', diskId: name }));
  return {
    clusterId: 'c',
    epoch: 1,
    firstSlot: 1,
    members,
    quorums,
    level: RELEASE.level,
    baseEpoch: 1,
    baseSlot: 1,
    forks: [],
  };
}

export function envelopeIn({ clusterId, epoch }: Membership, message: Message): Envelope {
  return { clusterId, epoch, message };
}

export function ofKind<K extends Kind>(kind: K, messages: readonly Message[]): Extract<Message, { kind: K }>[] {
  return messages.filter((message): message is Extract<Message, { kind: K }> => message.kind === kind);
}

export function heartbeat(ballot: Ballot, news: { settled: number; fastFrom: number }): MessageOf<'heartbeat'> {
  return { kind: 'heartbeat', ballot, ...news, held: 0, heldByAll: 0, patience: 1, quiet: false, level: 1 };
}

/** The status of a member that has done nothing yet. */
export function idleStatus(membership: Membership, name: string): AcceptorStatus {
  return {
    kind: 'acceptorStatus',
    pollId: 0,
    diskId: name,
    membership,
    promised: BALLOT_ZERO,
    leader: '',
    fastFrom: 0,
    highest: 0,
    settled: 0,
    trimmed: 0,
    registersSealed: false,
    registersCrowded: false,
    logFull: false,
    listening: false,
    level: membership.level,
  };
}

/** Starts a member afresh and replays its input. Each answer is one page, and the disk has only what was synced. */
export function runAcceptor(membership: Membership, inputs: readonly Message[]): { sent: Message[]; disk: MemoryDisk } {
  const disk = new MemoryDisk('a0', 'a0');
  const settings = { ...ACCEPTOR_DEFAULTS, pageBytes: Number.POSITIVE_INFINITY };
  let nowMs = 0;
  const core = new AcceptorCore(disk, settings, { ...STILL_HOST, now: () => nowMs });
  // It votes only once a learner has had time to show its marks.
  const learner = { name: 'witness', role: 'learner' } as const;
  core.connected(learner, { ...RELEASE, marks: [] });
  core.disconnected(learner);
  core.drain();
  nowMs = 1000;
  core.connected(PROPOSER, { ...RELEASE, marks: [] });
  for (const message of [{ kind: 'install', membership } as const, ...inputs])
    core.receive(PROPOSER, envelopeIn(membership, message));
  const sent = core.drain().map(({ message }) => message);
  disk.crash();
  return { sent, disk };
}

export interface Leading {
  leader: Leader;
  context: Context;
  reports: LearnerReports;
}

/** A leader that has just sent its prepare, and takes all the members to be up. */
export function startLeader(membership: Membership, ballot: Ballot, mode: Mode, now: () => number): Leading {
  const reach = new Reach(now);
  const view = new AcceptorView(new Map(), reach, now, membership);
  for (const name of memberNames(membership)) {
    reach.heard(name);
    view.update(name, idleStatus(membership, name));
  }
  const { electionTimeoutMs } = ACCEPTOR_DEFAULTS;
  const self = identity(PROPOSER.name);
  const context: Context = {
    settings: { ...self, founding: 'never', mode, quorums: membership.quorums, electionTimeoutMs },
    host: { ...STILL_HOST, now },
    outbox: new Outbox(() => membership),
    reach,
    view,
    neighbours: new Neighbours(self, reach, view),
    witness: new Witness(),
    incarnation: ballot.incarnation,
  };
  const reports = new LearnerReports(context);
  const [policy, planner] = [new ModePolicy(context, reports), new ChangePlanner(context, reports)];
  const office = { reports, policy, planner, patience: new Patience(context) };
  return { leader: new Leader(context, membership, ballot, office, undefined), context, reports };
}
