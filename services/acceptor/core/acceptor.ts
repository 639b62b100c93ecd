import { compareOwners } from '../../../lib/paxos/ballot.js';
import { forkSlot, isMember, levelOf, memberNamed, withBase } from '../../../lib/paxos/membership.js';
import type { Membership } from '../../../lib/paxos/types.js';
import {
  type Core,
  type Greeting,
  type Host,
  IDLE_TICK_MS,
  inEpochOf,
  Outbox,
  type Outgoing,
  POLL_MS,
  type Route,
  randomId,
} from '../../../lib/peer/core.js';
import { offeredLevel, type Release } from '../../../lib/peer/levels.js';
import type { AcceptorStatus, Envelope, Mark, Message, MessageOf, Peer } from '../../../lib/peer/messages.js';
import { Audience } from './audience.js';
import type { AcceptorDisk } from './disk.js';
import { Lineage } from './lineage.js';
import { Listening } from './listening.js';
import { LogVoter } from './log-voter.js';
import { fetchVotes, registersAfter, salvage } from './pages.js';
import { type RegisterMessage, voteOnRegister } from './register-voter.js';
import { type Retention, trim } from './trimming.js';

/** From this level on, messages carry marks. A disk that the first release may write again could not keep its count. */
const MARKS_LEVEL = 2;

export interface AcceptorSettings extends Retention {
  release: Release;
  /** A learner on the same disk, if there are others. It would go back in time together with this acceptor. */
  ownLearner?: string;
  electionTimeoutMs: number;
  /** The size of one page of a promise, a fetch or the sealed registers. */
  pageBytes: number;
  /** Past this much in untrimmed votes, learners refuse writes. */
  logLimitBytes: number;
  /** Past this much in registers the leader moves them to the learners; past four times it, new ones must wait. */
  registerBytes: number;
}

export type AcceptorEvent =
  | { kind: 'entered-epoch'; membership: Membership; voter: boolean }
  | { kind: 'foreign-peer'; peer: string; clusterId: string }
  | { kind: 'rolled-back'; witness: string; diskId: string }
  | { kind: 'set-aside'; place: string }
  | { kind: 'trimmed'; through: number };

/** Routes messages to the voters of the log and the registers, and keeps track of who leads. */
export class AcceptorCore implements Core {
  readonly release: Release;
  readonly marks = [];
  private readonly log: LogVoter;
  private readonly lineage: Lineage;
  private readonly outbox = new Outbox(() => this.log.state.membership);
  private readonly audience = new Audience(this.outbox);
  /** The owner of the promised ballot, while it is heard from. Candidates are told no until it is gone. */
  private leader: { name: string; heardAt: number } | undefined;
  /** How many election timeouts the leader has asked for. */
  private patience = 1;
  /** What peers were last told of the leader and its ballot. */
  private announced: unknown[] = [];
  private readonly listening: Listening;

  constructor(
    private readonly disk: AcceptorDisk,
    private readonly settings: AcceptorSettings,
    private readonly host: Host<AcceptorEvent>,
  ) {
    this.release = settings.release;
    this.log = new LogVoter(disk);
    this.lineage = new Lineage(this.log, disk, randomId(host));
    this.listening = new Listening(() => host.now());
  }

  /** It votes, or would if a learner were there to be served. */
  get isVoter(): boolean {
    return this.log.isVoter && (!this.isListening || this.listening.isAlone);
  }

  get membership(): Membership | undefined {
    return this.log.state.membership;
  }

  get level(): number {
    return levelOf(this.log.state);
  }

  get tickMs(): number {
    if (this.isListening) return Math.max(1, Math.min(IDLE_TICK_MS, this.listening.leftMs));
    return this.leader ? Math.max(1, Math.min(POLL_MS, this.leaderDueInMs())) : IDLE_TICK_MS;
  }

  connected(peer: Peer, { marks }: Greeting): void {
    this.checkMarks(peer.name, marks);
    if (peer.role === 'learner') this.listening.onLearner(peer.name === this.settings.ownLearner);
    this.audience.join(peer);
    this.outbox.send(peer.name, this.status(0));
  }

  disconnected(peer: Peer): void {
    this.audience.leave(peer);
    if (this.leader?.name === peer.name) this.leader = undefined;
  }

  measured(): void {}

  routes(): Route[] {
    return [];
  }

  tick(): void {
    if (this.leaderDueInMs() <= 0) this.leader = undefined;
  }

  drain(): Outgoing[] {
    const { diskId, level, promised, membership } = this.log.state;
    const ballot = [promised.round, promised.incarnation, this.log.fastFrom, this.leader?.name];
    const news = [diskId, level, this.isListening, this.isLogFull, membership?.epoch, ...ballot];
    if (news.some((item, at) => item !== this.announced[at]))
      this.outbox.broadcast(this.audience.everyone(), this.status(0));
    this.announced = news;
    const mark = this.lineage.sync();
    const messages = this.outbox.take();
    if (this.level >= MARKS_LEVEL) for (const message of messages) message.mark = mark;
    return messages;
  }

  receive(from: Peer, envelope: Envelope): void {
    const { message, clusterId, epoch } = envelope;
    const { membership } = this.log.state;
    if (message.kind === 'install' && forkSlot(message.membership, membership?.clusterId) !== undefined) {
      this.onReplaced(message.membership);
    } else if (membership && clusterId !== '' && clusterId !== membership.clusterId) {
      this.host.observe({ kind: 'foreign-peer', peer: from.name, clusterId });
      this.outbox.send(from.name, this.status(0));
    } else if (message.kind === 'poll') {
      this.checkMarks(from.name, message.marks);
      this.audience.setSource(from.name, message.wantsValues);
      this.outbox.send(from.name, this.status(message.id));
    } else if (message.kind === 'install') {
      this.onInstall(message.membership);
    } else if (message.kind === 'fetch' && clusterId === membership?.clusterId && !this.isListening) {
      this.outbox.send(from.name, fetchVotes(this.log, message, epoch, this.settings.pageBytes));
    } else if (message.kind === 'salvage') {
      this.outbox.send(from.name, salvage(this.log, this.disk, message, this.settings.pageBytes));
    } else if (
      !inEpochOf(envelope, membership) ||
      !this.log.isVoter ||
      this.isListening ||
      !this.asVoter(from.name, message)
    ) {
      this.outbox.send(from.name, this.status(0));
    }
  }

  /** Returns false to refuse. The sender then gets the status, which shows why. */
  private asVoter(sender: string, message: Message): boolean {
    switch (message.kind) {
      case 'prepare':
        return this.onPrepare(sender, message);
      case 'accept':
      case 'fastAccept':
        return this.onAccept(sender, message);
      case 'heartbeat':
        return this.onHeartbeat(sender, message);
      case 'resign':
        if (compareOwners(message.ballot, this.log.state.promised) === 0) this.leader = undefined;
        return true;
      case 'barrier':
        this.outbox.send(sender, { kind: 'barrierReply', id: message.id, highest: this.log.highest });
        return true;
      case 'registerRead':
      case 'registerPrepare':
      case 'registerAccept':
        return this.onRegister(sender, message);
      case 'seal':
        this.onSeal(sender, message);
        return true;
      default:
        return false;
    }
  }

  private onPrepare(sender: string, message: MessageOf<'prepare'>): boolean {
    const promise = this.log.prepare(message, this.settings.pageBytes);
    if (!promise) return false;
    this.leader = { name: sender, heardAt: this.host.now() };
    this.patience = message.patience;
    this.outbox.send(sender, promise);
    return true;
  }

  private onAccept(sender: string, message: MessageOf<'accept'> | MessageOf<'fastAccept'>): boolean {
    if (!this.disk.space.hasRoomFor(message.value.payload.length)) return false;
    const vote = message.kind === 'accept' ? this.log.accept(message) : this.log.fastAccept(message);
    if (!vote) return false;
    if (message.kind === 'accept') {
      this.leader = { name: sender, heardAt: this.host.now() };
      this.log.settle(message.settled);
    }
    this.audience.announce(vote, this.log.state.settled, this.log.highest, sender, this.leader?.name);
    return true;
  }

  private onHeartbeat(sender: string, message: MessageOf<'heartbeat'>): boolean {
    if (!this.log.promise(message.ballot)) return false;
    this.leader = { name: sender, heardAt: this.host.now() };
    this.log.settle(message.settled);
    this.patience = message.patience;
    this.log.saveSettled();
    const { level } = message;
    if (level > this.level && level <= offeredLevel(this.release)) this.log.save({ level });
    if (message.fastFrom > 0) this.log.fastFrom = message.fastFrom;
    const through = trim(this.log, this.disk, message, this.settings);
    if (through !== undefined) this.host.observe({ kind: 'trimmed', through });
    if (!message.quiet) this.outbox.send(sender, this.status(0));
    return true;
  }

  private onRegister(sender: string, message: RegisterMessage): boolean {
    const isCrowded = this.disk.registerBytes > 4 * this.settings.registerBytes || this.disk.space.roomBytes < 0;
    const full = isCrowded && message.kind !== 'registerRead';
    if (this.log.state.registersSealed || (full && !this.disk.register(message.name))) return false;
    this.outbox.send(sender, voteOnRegister(this.disk, message));
    return true;
  }

  private onSeal(sender: string, { after }: MessageOf<'seal'>): void {
    if (!this.log.state.registersSealed) this.log.save({ registersSealed: true });
    this.outbox.send(sender, { kind: 'sealed', after, ...registersAfter(this.disk, after, this.settings.pageBytes) });
  }

  /** A blank disk joins only a membership that lists it, which a disk made after that membership never is. */
  private onInstall(next: Membership): void {
    const { membership, name, diskId } = this.log.state;
    const follows = membership
      ? next.clusterId === membership.clusterId && next.epoch > membership.epoch
      : isMember(next, name, diskId);
    if (!follows) return;
    // Another disk has taken this one's place, so this is an old folder. Marks of its later past must not outlast that.
    const isOld = this.log.isVoter && memberNamed(next, name) && !isMember(next, name, diskId);
    if (isOld) this.takeNewId(`epoch ${next.epoch}`);
    this.enter(withBase(next, membership));
  }

  /** Its cluster must never go on beside the successor, and yet this disk may hold writes that the recovery lacks. */
  private onReplaced(successor: Membership): void {
    this.lineage.sync();
    this.host.observe({ kind: 'set-aside', place: this.log.leaveFor(successor) });
    this.enter(successor);
  }

  private enter(next: Membership): void {
    this.log.enter(next);
    this.leader = undefined;
    this.host.observe({ kind: 'entered-epoch', membership: next, voter: this.log.isVoter });
  }

  private checkMarks(witness: string, marks: Mark[]): void {
    if (marks.some((mark) => this.lineage.lacks(mark))) this.takeNewId(witness);
  }

  /** A disk that has forgotten promises and votes is no longer the one that a membership lists. Nothing is erased. */
  private takeNewId(witness: string): void {
    const diskId = randomId(this.host).toString(16).padStart(16, '0');
    this.log.save({ diskId });
    this.leader = undefined;
    // What waits to be sent was said by the old disk.
    this.outbox.take();
    this.host.observe({ kind: 'rolled-back', witness, diskId });
  }

  /** Whatever the disk's own level: it may be a copy from before the level rose. */
  private get isLogFull(): boolean {
    return this.disk.voteBytes > this.settings.logLimitBytes || this.disk.space.roomBytes < 0;
  }

  private get isListening(): boolean {
    return offeredLevel(this.release) >= MARKS_LEVEL && this.listening.leftMs > 0;
  }

  private leaderDueInMs(): number {
    if (!this.leader) return Number.POSITIVE_INFINITY;
    return this.leader.heardAt + this.settings.electionTimeoutMs * Math.max(1, this.patience) - this.host.now();
  }

  private status(pollId: number): AcceptorStatus {
    const { diskId, membership, promised, settled, trimmed, registersSealed } = this.log.state;
    return {
      kind: 'acceptorStatus',
      pollId,
      diskId,
      membership,
      promised,
      leader: this.leader?.name ?? '',
      fastFrom: this.log.fastFrom,
      highest: this.log.highest,
      settled,
      trimmed,
      registersSealed,
      registersCrowded: this.disk.registerBytes > this.settings.registerBytes,
      logFull: this.isLogFull,
      level: this.level,
      listening: this.isListening,
    };
  }
}
