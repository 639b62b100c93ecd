import { levelOf } from '../../../lib/paxos/membership.js';
import type { Membership, Mode } from '../../../lib/paxos/types.js';
import { AcceptorView } from '../../../lib/peer/acceptor-view.js';
import {
  BUSY_TICK_MS,
  type Core,
  fence,
  type Greeting,
  IDLE_TICK_MS,
  inEpochOf,
  Outbox,
  type Outgoing,
  type Route,
  randomId,
} from '../../../lib/peer/core.js';
import type { Release } from '../../../lib/peer/levels.js';
import type { AcceptorStatus, Envelope, Mark, Peer } from '../../../lib/peer/messages.js';
import { Neighbours } from '../../../lib/peer/neighbours.js';
import { Reach } from '../../../lib/peer/reach.js';
import { Witness } from '../../../lib/peer/witness.js';
import { Barriers } from './barriers.js';
import { type Change, ChangeRequest } from './change-request.js';
import { CheckIns } from './check-ins.js';
import { type Context, GIVING_UP_MS, type LearnerCoreSettings, type LearnerHost, type Waiter } from './context.js';
import { FoundRequest } from './found-request.js';
import { Joining } from './joining.js';
import { LogFollower } from './log-follower.js';
import type { Machine } from './machine.js';
import { PeerLearners } from './peer-learners.js';
import { reasonForDelay, refusal, type Sources } from './problems.js';
import { ProposerLinks } from './proposer-links.js';
import { hasSpareVoter, hindranceOf } from './readiness.js';
import { Recovery } from './recovery.js';
import { RegisterRequests, type RegisterWaiter } from './register-requests.js';
import type { CallKind, ClientBatch, ClusterStatus, Hindrance, RecoveryOrder, RecoveryReport } from './replica.js';
import type { Results } from './results.js';
import { clusterStatus } from './status.js';
import { Submitter } from './submitter.js';
import { ValueSender } from './value-sender.js';

/** How often waiters are checked against their deadlines. */
const EXPIRY_MS = 50;

/** Routes calls and messages to the parts of a learner. A write goes submitter, sender, log, and back to the submitter. */
export class LearnerCore implements Core {
  private readonly context: Context;
  private readonly proposers: ProposerLinks;
  private readonly sender: ValueSender;
  private readonly submitter: Submitter;
  private readonly log: LogFollower;
  private readonly barriers: Barriers;
  private readonly registers: RegisterRequests;
  private readonly change: ChangeRequest;
  private readonly founding: FoundRequest;
  private readonly recovery: Recovery;
  private readonly learners: PeerLearners;
  private readonly sources: Sources;
  private readonly joining: Joining;
  private readonly checkIns: CheckIns;
  private expiredAtMs = 0;
  /** What proposers must hear of at once. */
  private reported = { modeSlot: 0, carried: '' };

  constructor(settings: LearnerCoreSettings, machine: Machine, host: LearnerHost) {
    const now = (): number => host.now();
    const reach = new Reach(now);
    const view = new AcceptorView(settings.acceptors, reach, now, undefined);
    const outbox = new Outbox(() => this.log.membership ?? (view.membership && { ...view.membership, epoch: 0 }));
    let lastId = randomId(host);
    const [neighbours, witness] = [new Neighbours(settings, reach, view), new Witness()];
    const context = { settings, host, reach, view, neighbours, witness, outbox, nextId: (): number => ++lastId };
    this.context = context;
    this.proposers = new ProposerLinks(context);
    this.sender = new ValueSender(context, this.proposers, () => this.log.highest + 1);
    this.submitter = new Submitter(context, this.sender, () => this.log.applier);
    this.barriers = new Barriers(context);
    this.registers = new RegisterRequests(context, machine, this.proposers, () => this.joining.mayFollow);
    this.change = new ChangeRequest(context, this.proposers);
    this.log = new LogFollower(context, machine, {
      ownValue: (id) => this.sender.valueOf(id),
      onBatch: (batch, outcome) => this.submitter.batches.onOutcome(batch, outcome),
      onValue: (id, path) => this.sender.onApplied(id, path),
      onEpoch: (membership) => this.onEpoch(membership),
    });
    this.founding = new FoundRequest(context);
    this.learners = new PeerLearners(context, () => this.log.applier);
    this.sources = { context, log: this.log, proposers: this.proposers, learners: this.learners };
    this.joining = new Joining(this.sources);
    this.recovery = new Recovery(this.sources, this.joining);
    this.checkIns = new CheckIns(context, this.log, this.proposers, this.learners, this.joining);
  }

  // Calls. replica.ts says what each of them means.

  execute(command: Buffer | Mode, waiter: Waiter<Buffer>): void {
    this.submitter.execute(command, waiter);
  }

  submit(batch: ClientBatch, waiter: Waiter<Results>): void {
    this.submitter.submit({ ...batch, transient: false, mode: '' }, waiter);
  }

  barrier(waiter: Waiter<void>): void {
    this.barriers.add(waiter);
  }

  register(name: string, value: Buffer | undefined, waiter: RegisterWaiter): void {
    this.registers.add(name, value, waiter);
  }

  changeMembership(change: Change, waiter: Waiter<void>): void {
    this.change.start(change, this.log.membership, waiter);
  }

  found(waiter: Waiter<boolean>): void {
    this.founding.start(waiter);
  }

  recover(order: RecoveryOrder | undefined, waiter: Waiter<RecoveryReport>): void {
    this.recovery.start(order, waiter);
  }

  get refusal(): string {
    return this.log.membership ? '' : refusal(this.sources);
  }

  get isBehindGuardedPeer(): boolean {
    return !this.isCaughtUp && this.learners.isGuardedAhead;
  }

  get appliedLevel(): number {
    return levelOf(this.log.membership);
  }

  get appliedSlot(): number {
    return this.log.applier.applied;
  }

  get lagSlots(): number {
    return this.log.highest - this.appliedSlot;
  }

  get hasLeader(): boolean {
    return this.proposers.leader !== undefined;
  }

  get isCaughtUp(): boolean {
    return this.log.isCaughtUp && !this.joining.stuck;
  }

  get hindrance(): Hindrance | undefined {
    return hindranceOf(this.sources, this.joining);
  }

  get hasSpareVoter(): boolean {
    return hasSpareVoter(this.sources);
  }

  status(): ClusterStatus {
    return clusterStatus(this.sources);
  }

  reasonForDelay(): string {
    return reasonForDelay(this.sources);
  }

  /** The answer to the event `snapshot-wanted`. */
  snapshotEnded(): void {
    if (!this.log.endSnapshot()) return;
    this.learners.discover();
    this.submitter.onSnapshot();
    this.sender.resend();
  }

  /** Fails the waiting calls of one kind, as if their time were up. */
  giveUp(kind: CallKind): void {
    for (const part of kind === 'read' ? [this.barriers] : [this.submitter, this.registers]) part.expire(GIVING_UP_MS);
  }

  /** Fails every waiting call, and stores the state. */
  stop(): void {
    this.expire(Number.POSITIVE_INFINITY);
    if (!this.log.isLoadingSnapshot) this.log.applier.checkpoint();
  }

  // The protocol.

  get tickMs(): number {
    const busy = this.sender.isBusy || this.submitter.isBusy || this.barriers.isBusy || this.registers.isBusy;
    if (busy || this.change.isBusy || this.founding.isBusy || this.recovery.isBusy || this.log.isWaiting)
      return BUSY_TICK_MS;
    return this.log.applier.hasUnsaved || !this.hasLeader ? IDLE_TICK_MS : this.checkIns.tickMs;
  }

  get level(): number {
    return levelOf(this.context.view.membership);
  }

  get release(): Release {
    return this.context.settings.release;
  }

  get marks(): Mark[] {
    return this.context.witness.marks;
  }

  routes(): Route[] {
    const { neighbours, view } = this.context;
    return [...this.learners.routes, ...neighbours.proposers(), ...view.routes(this.log.membership)];
  }

  connected(peer: Peer, greeting: Greeting): void {
    const { name, role } = peer;
    this.context.neighbours.onConnected(peer, greeting);
    if (role === 'acceptor') this.fence(name);
    if (role === 'acceptor') this.checkIns.poll(name);
    else this.checkIns.introduce(name);
    if (role === 'learner') this.checkIns.tellLearner(name);
    if (role !== 'proposer') return;
    this.checkIns.report(name);
    if (name === this.proposers.leader?.name) this.sender.resend(name);
  }

  disconnected({ name }: Peer): void {
    this.context.neighbours.onDisconnected(name);
    this.context.reach.lost(name);
    this.context.view.forget(name);
    this.proposers.statuses.delete(name);
    this.followView();
    this.sender.resend(name);
    this.registers.resend(name);
  }

  measured({ name }: Peer, roundTripMs: number): void {
    this.context.reach.measured(name, roundTripMs);
  }

  receive(from: Peer, envelope: Envelope): void {
    const { name, role } = from;
    const { message } = envelope;
    const ours = envelope.clusterId === this.context.view.membership?.clusterId;
    this.context.reach.heard(name);
    if (role === 'acceptor') this.fromAcceptor(name, envelope, ours);
    else if (message.kind === 'about') this.onAbout(from, message.question, envelope);
    else if (message.kind === 'foundReply') this.founding.onReply(message);
    else if (message.kind === 'learnerStatus') this.checkIns.onLearner(name, message, envelope);
    else if (message.kind === 'proposerStatus' && role === 'proposer') this.proposers.statuses.set(name, message);
    else if (message.kind === 'registerResult' && ours) this.registers.onResult(message);
    else if (message.kind === 'changeRefused' && ours) this.change.onRefused(message);
  }

  tick(): void {
    const now = this.context.host.now();
    if (now - this.expiredAtMs >= EXPIRY_MS) {
      this.expiredAtMs = now;
      this.expire(now);
      this.followView();
      this.sender.tick();
      this.registers.tick();
      this.change.tick();
      this.founding.tick();
      this.recovery.tick();
      this.joining.tick();
      this.checkIns.tick();
    }
    if (this.log.membership) this.barriers.tick(this.log.membership);
    if (!this.log.isLoadingSnapshot) this.log.applier.tick();
  }

  drain(): Outgoing[] {
    const { mayFollow } = this.joining;
    if (!mayFollow) this.log.finishSlot();
    const hangs = mayFollow && this.log.advance(this.checkIns.source);
    const { membership, mode, applied, carried } = this.log.applier;
    if (hangs && this.log.lacksValue) this.checkIns.onSourceLate();
    const modeSlot = mode?.slot ?? 0;
    if (hangs || modeSlot !== this.reported.modeSlot || carried !== this.reported.carried) {
      this.checkIns.reportToAll();
      this.reported = { modeSlot, carried };
    }
    if (membership && mayFollow) {
      this.barriers.release(applied);
      this.barriers.flush(membership);
      this.submitter.flush();
    }
    return this.context.outbox.take();
  }

  private onAbout(from: Peer, question: number, envelope: Envelope): void {
    this.context.neighbours.onCheckIn(from, envelope);
    this.learners.discover();
    if (!this.log.isLoadingSnapshot) this.log.applier.tick();
    if (question) this.checkIns.introduce(from.name, question);
  }

  private fromAcceptor(acceptor: string, envelope: Envelope, ours: boolean): void {
    const { message } = envelope;
    const { membership } = this.log;
    this.context.witness.see(envelope.mark);
    if (message.kind === 'acceptorStatus') this.onStatus(acceptor, message, envelope);
    else if (message.kind === 'salvaged') this.recovery.onSalvaged(acceptor, envelope.epoch, message);
    else if (message.kind === 'fetched' && ours) this.log.onFetched(acceptor, message);
    else if (!membership || !inEpochOf(envelope, membership)) return;
    else if (message.kind === 'voted') this.log.onVoted(acceptor, message);
    else if (message.kind === 'barrierReply') {
      this.log.onHighest(message.highest);
      this.barriers.onReply(membership, acceptor, message);
    }
  }

  private onStatus(acceptor: string, status: AcceptorStatus, envelope: Envelope): void {
    const { view, host } = this.context;
    view.update(acceptor, status);
    if (envelope.clusterId === view.membership?.clusterId) this.log.onSettled(status.settled);
    if (inEpochOf(envelope, this.log.membership)) this.log.onHighest(status.highest);
    if (view.successor() && envelope.clusterId === view.membership?.clusterId) this.fence(acceptor);
    const theirs = view.foreignCluster();
    if (theirs && !view.successor() && !view.rival())
      host.observe({ kind: 'foreign-cluster', ours: view.membership?.clusterId ?? '', theirs });
    this.followView();
  }

  private fence(acceptor: string): void {
    const { outbox, view } = this.context;
    fence(outbox, acceptor, view.successor() ?? view.membership);
  }

  private followView(): void {
    const { view } = this.context;
    if (this.proposers.refresh()) {
      this.checkIns.reportToAll();
      this.sender.resend();
    }
    this.checkIns.chooseSource();
    const voters = view.voters();
    const full = voters.filter((name) => view.voterStatus(name)?.logFull).length;
    this.submitter.isLogFull = full > 0 && voters.length - full < (view.membership?.quorums.classic ?? 0);
  }

  private onEpoch(membership: Membership): void {
    this.checkIns.onEpoch();
    this.barriers.restart();
    this.registers.resend();
    this.change.onEpoch(membership);
  }

  private expire(nowMs: number): void {
    for (const part of [this.submitter, this.barriers, this.registers, this.change, this.founding, this.recovery])
      part.expire(nowMs);
  }
}
