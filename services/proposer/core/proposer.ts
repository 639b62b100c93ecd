import { compareBallots } from '../../../lib/paxos/ballot.js';
import { levelOf, memberNames } from '../../../lib/paxos/membership.js';
import type { Membership } from '../../../lib/paxos/types.js';
import { AcceptorView } from '../../../lib/peer/acceptor-view.js';
import {
  BUSY_TICK_MS,
  type Core,
  fence,
  type Greeting,
  type Host,
  IDLE_TICK_MS,
  inEpochOf,
  Outbox,
  type Outgoing,
  POLL_MS,
  type Route,
  randomId,
  untilPollMs,
} from '../../../lib/peer/core.js';
import type { Release } from '../../../lib/peer/levels.js';
import type { AcceptorStatus, Envelope, Mark, Message, MessageOf, Peer } from '../../../lib/peer/messages.js';
import { Neighbours } from '../../../lib/peer/neighbours.js';
import { Reach } from '../../../lib/peer/reach.js';
import { Witness } from '../../../lib/peer/witness.js';
import { CheckIns } from './check-ins.js';
import type { Context, ProposerEvent, ProposerSettings } from './context.js';
import { FastSender } from './fast-sender.js';
import { Formation } from './formation.js';
import { Founder } from './founder.js';
import { Leadership } from './leadership.js';
import { LearnerReports } from './learner-reports.js';
import { RegisterRounds } from './register-rounds.js';

/** A standby that cannot pass a learner's messages to the leader for this long takes over. */
const STRANDED_MS = 2000;

/** Routes messages to the parts of a proposer, and starts those parts anew in each epoch. */
export class ProposerCore implements Core {
  private readonly context: Context;
  private readonly founder: Founder;
  private readonly formation: Formation;
  private readonly checkIns: CheckIns;
  private readonly reports: LearnerReports;
  private readonly leadership: Leadership;
  /** The epoch that the parts below belong to. */
  private membership: Membership | undefined;
  private registers: RegisterRounds | undefined;
  private fastSender: FastSender | undefined;
  private lastRegisterId: number;
  private polledAtMs = Number.NEGATIVE_INFINITY;
  /** The epoch of the last poll. A new one may have members to dial. */
  private polledIn: Membership | undefined;
  private stranded: { sinceMs: number; lastMs: number } | undefined;

  constructor(settings: ProposerSettings, host: Host<ProposerEvent>) {
    const now = (): number => host.now();
    const reach = new Reach(now);
    const view = new AcceptorView(settings.acceptors, reach, now, undefined);
    this.context = {
      settings,
      host,
      reach,
      view,
      neighbours: new Neighbours(settings, reach, view),
      witness: new Witness(),
      outbox: new Outbox(() => this.membership),
      incarnation: randomId(host),
    };
    this.founder = new Founder(this.context);
    this.formation = new Formation(this.context);
    this.reports = new LearnerReports(this.context);
    this.leadership = new Leadership(this.context, this.reports);
    this.checkIns = new CheckIns(this.context, this.founder, this.reports, this.leadership);
    this.lastRegisterId = randomId(host);
  }

  get isLeader(): boolean {
    return this.leadership.leader !== undefined;
  }

  get isFastRoundOpen(): boolean {
    return this.leadership.leader?.fastRound !== undefined;
  }

  /** For people: why it could not lead; empty if it could. */
  get whyIdle(): string {
    return this.checkIns.whyIdle;
  }

  get tickMs(): number {
    if (this.leadership.isBusy || this.registers?.isBusy) return BUSY_TICK_MS;
    const { view, host, settings } = this.context;
    // A standby hears from the acceptors when the leader is gone.
    const rests = !this.isLeader && this.polledIn === this.membership && view.leader() !== undefined;
    return rests ? untilPollMs(this.polledAtMs, host.now()) : Math.min(IDLE_TICK_MS, settings.electionTimeoutMs * 0.4);
  }

  /** Hands the leadership over before a shutdown. */
  retire(): void {
    this.leadership.retire(this.membership);
  }

  get level(): number {
    return levelOf(this.membership);
  }

  get release(): Release {
    return this.context.settings.release;
  }

  get marks(): Mark[] {
    return this.context.witness.marks;
  }

  connected(peer: Peer, greeting: Greeting): void {
    this.context.neighbours.onConnected(peer, greeting);
    if (peer.role === 'proposer') this.checkIns.tell(peer.name);
    if (peer.role !== 'acceptor') return;
    fence(this.context.outbox, peer.name, this.membership);
    this.leadership.leader?.onReconnected(peer.name);
  }

  disconnected({ name }: Peer): void {
    this.context.neighbours.onDisconnected(name);
    this.context.reach.lost(name);
    this.context.view.forget(name);
    this.reports.forget(name);
    this.checkIns.forget(name);
  }

  measured({ name }: Peer, roundTripMs: number): void {
    this.context.reach.measured(name, roundTripMs);
  }

  routes(): Route[] {
    const { neighbours, view } = this.context;
    // Before it founds a cluster, it looks at the acceptors that only others list too.
    const unsure = this.membership ? [] : neighbours.listed('acceptor');
    return [...unsure, ...neighbours.listed('proposer'), ...this.leadership.routes(), ...view.routes(undefined)];
  }

  tick(): void {
    const { host, outbox, view } = this.context;
    if (host.now() - this.polledAtMs >= POLL_MS) {
      this.polledAtMs = host.now();
      this.polledIn = this.membership;
      for (const { name, role } of this.routes()) {
        const getsHeartbeats = this.isLeader && view.voterStatus(name);
        if (role === 'acceptor' && !getsHeartbeats)
          outbox.send(name, { kind: 'poll', id: 0, wantsValues: false, marks: [] });
      }
      this.checkIns.tellProposers();
    }
    if (this.membership) this.leadership.tick(this.membership);
    else {
      this.founder.advance();
      this.checkIns.askUnanswered();
    }
    this.fastSender?.tick();
    this.registers?.tick();
  }

  drain(): Outgoing[] {
    const { membership } = this;
    const next = membership && this.formation.isFormed ? this.leadership.advance(membership) : undefined;
    this.context.view.adopt(next);
    this.followView();
    this.checkIns.withdrawWarnings();
    return this.context.outbox.take();
  }

  receive(from: Peer, envelope: Envelope): void {
    const { name, role } = from;
    const { message } = envelope;
    this.context.reach.heard(name);
    if (role === 'acceptor') {
      this.context.witness.see(envelope.mark);
      if (message.kind === 'acceptorStatus') this.onStatus(name, message);
      else if (inEpochOf(envelope, this.membership)) this.fromVoter(name, message);
    } else if (message.kind === 'report') {
      this.onReport(from, message, envelope);
    } else if (message.kind === 'about') {
      this.context.neighbours.onCheckIn(from, envelope);
      this.followView();
      this.checkIns.onAbout(from, message);
      if (!this.membership) this.founder.advance();
    } else if (message.kind === 'found') {
      this.context.outbox.send(name, this.founder.onFound(message));
    } else if (this.membership && envelope.clusterId === this.membership.clusterId) {
      const current = envelope.epoch === this.membership.epoch;
      if (message.kind === 'submit') this.onSubmit(this.membership, current ? message : { ...message, freeSlot: 0 });
      // The learner has checked that no earlier epoch left a value in the register.
      if (message.kind === 'registerRequest' && current && this.formation.isFormed)
        this.registers?.onRequest(name, message);
      if (message.kind !== 'change' || !current) return;
      if (this.isLeader) this.leadership.onChange(name, this.membership, message);
      else if (role === 'learner') this.relay(message);
    }
  }

  private fromVoter(acceptor: string, message: Message): void {
    const { leader } = this.leadership;
    if (message.kind === 'voted') {
      leader?.onVoted(acceptor, message);
      this.fastSender?.onVoted(acceptor, message);
    } else if (message.kind === 'promise') leader?.onPromise(acceptor, message);
    else if (message.kind === 'sealed') leader?.onSealed(acceptor, message);
    else if (message.kind === 'registerReply') this.registers?.onReply(acceptor, message);
  }

  private onStatus(acceptor: string, status: AcceptorStatus): void {
    const { view } = this.context;
    view.update(acceptor, status);
    this.followView();
    this.formation.onStatus(acceptor, status);
    this.leadership.onStatus(acceptor, status);
  }

  private onReport(sender: Peer, report: MessageOf<'report'>, envelope: Envelope): void {
    const { view, reach, neighbours } = this.context;
    neighbours.onCheckIn(sender, envelope);
    const learner = sender.role === 'learner' ? sender.name : report.relayFor;
    view.adopt(report.membership);
    this.followView();
    if (envelope.clusterId === this.membership?.clusterId) {
      reach.heard(learner);
      this.reports.update(learner, report);
      if (report.membership?.epoch === this.membership.epoch) this.leadership.leader?.want(report.wanted);
      if (report.relayFor === sender.name) this.relay(report);
    }
    if (sender.role === 'learner') this.checkIns.tellHealth(learner);
  }

  private onSubmit(membership: Membership, submit: MessageOf<'submit'>): void {
    const { view, settings } = this.context;
    const own = this.leadership.leader;
    const leader = own
      ? { name: settings.name, ballot: own.ballot, fastFrom: own.fastRound?.from ?? 0 }
      : view.leader();
    // Only the leader makes stop entries.
    if (!leader || submit.value.stop) return;
    const canSendFast = leader.fastFrom > 0 && (own || view.voters().length >= membership.quorums.fast);
    if (canSendFast) {
      if (!this.fastSender || compareBallots(this.fastSender.ballot, leader.ballot) !== 0) {
        this.fastSender = new FastSender(this.context, membership, leader.ballot, leader.fastFrom);
      }
      this.fastSender.submit(submit.value, submit.freeSlot);
    } else if (own) own.submit(submit.value);
    else if (!submit.forwarded) this.relay({ ...submit, forwarded: true });
  }

  /** Passes on to the leader what a learner could not send it. */
  private relay(message: Message): void {
    const { view, outbox, settings } = this.context;
    const leader = view.leader()?.name;
    if (!this.membership || this.isLeader || leader === undefined || leader === settings.name) return;
    if (this.context.neighbours.get(leader)?.isLinked) outbox.send(leader, message);
    else this.onStranded(this.membership);
  }

  /** The acceptors hear a leader that neither this proposer nor its learner can reach. */
  private onStranded(membership: Membership): void {
    const { host, view } = this.context;
    const now = host.now();
    const sinceMs = this.stranded && now - this.stranded.lastMs < STRANDED_MS ? this.stranded.sinceMs : now;
    this.stranded = { sinceMs, lastMs: now };
    if (now - sinceMs < STRANDED_MS || view.quorumProblem()) return;
    this.stranded = undefined;
    this.leadership.campaign(membership);
  }

  /** Enters the newest epoch, whether this proposer chose it or has only heard of it. */
  private followView(): void {
    const { view, outbox, host } = this.context;
    view.membership = view.successor() ?? view.membership;
    const [previous, membership] = [this.membership, view.membership];
    if (!membership || membership === previous) return;
    const isSameCluster = previous?.clusterId === membership.clusterId;
    if (!isSameCluster) this.reports.forgetAll();
    const staysLeader = isSameCluster && this.leadership.leader?.isChangingEpoch;
    if (previous && !staysLeader) this.leadership.stepDown(previous, 'another leader has ended the epoch');

    this.membership = membership;
    this.fastSender = undefined;
    this.registers = new RegisterRounds(this.context, membership, () => ++this.lastRegisterId);
    host.observe({ kind: 'entered-epoch', membership });
    const acceptors = new Set([...(previous ? memberNames(previous) : []), ...memberNames(membership)]);
    outbox.broadcast(acceptors, { kind: 'install', membership });
    if (staysLeader) this.leadership.campaign(membership);
  }
}
