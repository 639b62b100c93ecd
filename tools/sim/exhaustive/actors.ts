import { memberNames } from '../../../lib/paxos/membership.js';
import { type Ballot, type Membership, NO_OP, type Quorums, type Value } from '../../../lib/paxos/types.js';
import { AcceptorView } from '../../../lib/peer/acceptor-view.js';
import { Outbox, type Outgoing } from '../../../lib/peer/core.js';
import type { Message } from '../../../lib/peer/messages.js';
import { Neighbours } from '../../../lib/peer/neighbours.js';
import { Reach } from '../../../lib/peer/reach.js';
import { AcceptorCore } from '../../../services/acceptor/core/acceptor.js';
import { ChangePlanner } from '../../../services/proposer/core/change-planner.js';
import type { Context } from '../../../services/proposer/core/context.js';
import { Leader } from '../../../services/proposer/core/leader.js';
import { LearnerReports } from '../../../services/proposer/core/learner-reports.js';
import { ModePolicy } from '../../../services/proposer/core/mode-policy.js';
import { Patience } from '../../../services/proposer/core/patience.js';
import { ACCEPTOR_DEFAULTS, RELEASE } from '../launch.js';
import { MemoryDisk } from '../memory-disk.js';

export const ACCEPTORS = ['a0', 'a1', 'a2', 'a3'];
const FAST: Ballot = { round: 1, incarnation: 1, step: 0 };
export const RIVAL: Ballot = { round: 2, incarnation: 2, step: 0 };
/** Long enough for the leader to lose patience with a slot, and too short for it to close the fast round. */
const IMPATIENCE_MS = 50;

const value = (id: string): Value => ({ id, origin: '', payload: Buffer.from(id) });

/** In the network from the start: two proposals and the leader's no-op in the fast ballot, and the rival's prepare. */
export const OPENING: Message[] = [
  ...[value('x'), value('y'), NO_OP].map(
    (offered): Message => ({ kind: 'fastAccept', ballot: FAST, slot: 1, value: offered }),
  ),
  { kind: 'prepare', ballot: RIVAL, from: 1, patience: 1 },
];

export type Delivery = [acceptor: string, message: Message];

/** The production cores in a cluster of four. Each function starts one afresh, replays its input and returns what it sent. */
export class Actors {
  private readonly membership: Membership;

  constructor(quorums: Quorums) {
    const members = ACCEPTORS.map((name) => ({ name, address: '', diskId: name }));
    this.membership = {
      clusterId: 'c',
      epoch: 1,
      firstSlot: 1,
      members,
      quorums,
      level: 1,
      baseEpoch: 1,
      baseSlot: 1,
      forks: [],
    };
  }

  /** An acceptor in which the fast ballot is open. `state` is all that its future depends on. */
  acceptor(inputs: readonly Message[]): { sent: Message[]; state: string } {
    const disk = new MemoryDisk('a0', 'a0');
    const core = new AcceptorCore(disk, ACCEPTOR_DEFAULTS, { now: () => 0, random: () => 0, observe: () => {} });
    const proposer = { name: 'p', role: 'proposer' } as const;
    core.connected(proposer, { ...RELEASE, marks: [] });
    const opening: Message[] = [
      { kind: 'install', membership: this.membership },
      {
        kind: 'heartbeat',
        ballot: FAST,
        settled: 0,
        fastFrom: 1,
        held: 0,
        heldByAll: 0,
        patience: 1,
        quiet: false,
        level: 1,
      },
    ];
    for (const message of [...opening, ...inputs]) core.receive(proposer, { clusterId: 'c', epoch: 1, message });
    const sent = core.drain().map(({ message }) => message);
    disk.crash();
    return {
      sent: sent.filter(({ kind }) => kind === 'voted' || kind === 'promise'),
      state: JSON.stringify([disk.state().promised, disk.vote(1)]),
    };
  }

  /** The leader of the fast round, which sees these votes and then tires of waiting for more. */
  leader(votes: readonly Delivery[]): Message[] {
    const clock = { nowMs: 0 };
    const { leader, outbox } = this.lead(FAST, clock);
    for (const name of ACCEPTORS)
      leader.onPromise(name, { kind: 'promise', ballot: FAST, from: 1, settled: 0, votes: [], next: 0 });
    leader.tick();
    if (!leader.fastRound) throw new Error('the fast round did not open');
    for (const [acceptor, message] of votes) if (message.kind === 'voted') leader.onVoted(acceptor, message);
    clock.nowMs += IMPATIENCE_MS;
    leader.tick();
    return acceptsIn(outbox.take());
  }

  /** A leader with a higher ballot and a value of its own, which gets these promises. */
  rival(promises: readonly Delivery[]): Message[] {
    const { leader, outbox } = this.lead(RIVAL, { nowMs: 0 });
    leader.submit(value('y'));
    for (const [acceptor, message] of promises) if (message.kind === 'promise') leader.onPromise(acceptor, message);
    leader.advance();
    return acceptsIn(outbox.take());
  }

  private lead(ballot: Ballot, clock: { nowMs: number }): { leader: Leader; outbox: Outbox } {
    const { membership } = this;
    const now = (): number => clock.nowMs;
    const reach = new Reach(now);
    const view = new AcceptorView(new Map(), reach, now, membership);
    const idle = {
      pollId: 0,
      leader: '',
      fastFrom: 0,
      highest: 0,
      settled: 0,
      trimmed: 0,
      registersSealed: false,
      registersCrowded: false,
      logFull: false,
      level: 1,
    };
    for (const name of memberNames(membership)) {
      reach.heard(name);
      view.update(name, { kind: 'acceptorStatus', diskId: name, membership, promised: ballot, ...idle });
    }
    const { electionTimeoutMs } = ACCEPTOR_DEFAULTS;
    const lists = { acceptors: new Map(), proposers: new Map(), learners: new Map() };
    const identity = { name: 'p', address: '', release: RELEASE, ...lists };
    const context: Context = {
      settings: { ...identity, founding: 'never', mode: 'fast', quorums: membership.quorums, electionTimeoutMs },
      host: { now, random: () => 0, observe: () => {} },
      outbox: new Outbox(() => membership),
      reach,
      view,
      neighbours: new Neighbours(identity, reach, view),
      incarnation: ballot.incarnation,
    };
    const reports = new LearnerReports(context);
    const [policy, planner] = [new ModePolicy(context, reports), new ChangePlanner(context, reports)];
    const office = { reports, policy, planner, patience: new Patience(context) };
    return { leader: new Leader(context, membership, ballot, office, undefined), outbox: context.outbox };
  }
}

function acceptsIn(sent: Outgoing[]): Message[] {
  return sent.flatMap(({ to, message }) =>
    to === 'a0' && message.kind === 'accept' && message.slot === 1 ? [message] : [],
  );
}
