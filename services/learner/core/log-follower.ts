import { invariant } from '../../../lib/paxos/invariant.js';
import { baseOf, isMember, levelOf } from '../../../lib/paxos/membership.js';
import { type Membership, NO_OP, type Value, type Vote } from '../../../lib/paxos/types.js';
import type { Batch, Entry, MessageOf } from '../../../lib/peer/messages.js';
import { Applier } from './applier.js';
import { CatchUp } from './catch-up.js';
import type { BatchOutcome } from './client-table.js';
import type { Context, Path } from './context.js';
import type { Machine } from './machine.js';
import type { Findings } from './salvage.js';
import { SlotWindow } from './slot-window.js';
import type { Work } from './work.js';

/** A learner that was level with the settled slots this recently counts as caught up. */
const CAUGHT_UP_MS = 2000;
/** So does one that is held up by a long slot, like all others, with no more than this many slots behind it. */
const QUEUED_SLOTS = 64;

/** The parts of the learner that send values, and wait for them. */
export interface LogListener {
  ownValue(id: string): Value | undefined;
  onBatch(batch: Batch, outcome: BatchOutcome): void;
  onValue(id: string, path: Path): void;
  onEpoch(membership: Membership): void;
}

/** Learns the log: counts votes, fetches what it missed, and applies the slots in order, epoch after epoch. */
export class LogFollower {
  applier: Applier;
  /** Every slot up to here is known to be chosen, in whichever epoch. */
  settled = 0;
  /** Nothing is applied or stored while a snapshot is on its way. */
  isLoadingSnapshot = false;
  /** The next slot needs a newer release. To skip it would make this learner's state differ from the others'. */
  isTooOld = false;
  readonly decisions: Record<Path, number> = { fast: 0, classic: 0, recovered: 0 };
  private epoch: { membership: Membership; window: SlotWindow; catchUp: CatchUp } | undefined;
  private levelAtMs: number | undefined;
  /** The slot that is being applied, between turns. */
  private applying: Work | undefined;

  constructor(
    private readonly context: Context,
    private readonly machine: Machine,
    private readonly listener: LogListener,
  ) {
    this.applier = new Applier(context, machine);
    for (const mark of this.applier.foundMarks) context.witness.see(mark);
    this.openEpoch();
  }

  /** The epoch of the next slot to apply. */
  get membership(): Membership | undefined {
    return this.applier.membership;
  }

  /** The highest slot known to be applied, chosen, or voted in during this epoch. */
  get highest(): number {
    return Math.max(this.epoch?.catchUp.highest ?? 0, this.settled, this.applier.applied);
  }

  get isWaiting(): boolean {
    return this.epoch?.catchUp.isWaiting === true && !this.isTooOld;
  }

  /** The next slot is chosen, and only its value is missing. */
  get lacksValue(): boolean {
    return this.epoch?.window.chosen !== undefined;
  }

  get isCaughtUp(): boolean {
    if (this.levelAtMs === undefined || this.isLoadingSnapshot || this.isTooOld) return false;
    if (this.context.view.successor()) return false;
    return this.context.host.now() - this.levelAtMs < CAUGHT_UP_MS;
  }

  /** A new disk can replay the log only while the first acceptors are the members. */
  get needsSnapshot(): boolean {
    const { membership } = this.context.view;
    if (this.isLoadingSnapshot || this.isTooOld || !membership) return false;
    return this.epoch ? this.epoch.catchUp.needsSnapshot(this.settled) : baseOf(membership).epoch > 1;
  }

  onSettled(slot: number): void {
    this.settled = Math.max(this.settled, slot);
  }

  /** Some voter of this epoch has voted in `slot`. */
  onHighest(slot: number): void {
    if (this.epoch) this.epoch.catchUp.highest = Math.max(this.epoch.catchUp.highest, slot);
  }

  onVoted(acceptor: string, { vote, settled }: MessageOf<'voted'>): void {
    this.onSettled(settled);
    this.onHighest(vote.slot);
    this.epoch?.window.onVote(acceptor, vote);
  }

  onFetched(acceptor: string, fetched: MessageOf<'fetched'>): void {
    const { epoch } = this;
    if (epoch?.membership.epoch !== fetched.askedEpoch || !isMember(epoch.membership, acceptor, fetched.diskId)) return;
    this.onSettled(fetched.settled);
    epoch.catchUp.onTrimmed(acceptor, fetched.trimmed);
    epoch.window.onFetched(acceptor, fetched);
  }

  /** Applies what it can in one turn. Returns true if the next slot hangs. */
  advance(source: string | undefined): boolean {
    const { view, host } = this.context;
    if (this.isLoadingSnapshot || this.isTooOld || !view.membership) return false;
    this.onSettled(view.membership.firstSlot - 1);
    // Until a quorum votes in it, a first membership may be an offer that comes to nothing.
    if (!this.epoch && baseOf(view.membership).epoch === 1 && !view.quorumProblem()) {
      this.applier.enter(baseOf(view.membership));
      this.announceEpoch();
    }
    if (!this.applySlice(view.membership)) {
      if (this.isCaughtUp && this.settled - this.applier.applied <= QUEUED_SLOTS) this.levelAtMs = host.now();
      host.observe({ kind: 'more-to-apply' });
      return false;
    }
    if (!this.epoch || this.isTooOld) return false;
    const { applied } = this.applier;
    if (applied >= this.settled && (this.levelAtMs !== undefined || !view.quorumProblem())) this.levelAtMs = host.now();
    return this.epoch.catchUp.advance(applied + 1, this.settled, source);
  }

  /** Goes on with a slot that has been begun, whatever has happened to the cluster since: its value was chosen. */
  finishSlot(): void {
    if (!this.applying) return;
    this.machine.pace.begin();
    if (!this.resume()) this.context.host.observe({ kind: 'more-to-apply' });
  }

  /** Ends this cluster's log with what was salvaged at `level` and with `command`, and enters its successor. */
  fork(
    { values, registers }: Findings,
    level: number,
    command: Buffer,
    successor: (firstSlot: number) => Membership,
  ): void {
    const { applier, listener, machine } = this;
    machine.enterLevel(level);
    for (const value of values) {
      applier.applySalvaged(value, listener.onBatch);
      listener.onValue(value.id, 'recovered');
    }
    const stop = successor(applier.applied + 2);
    machine.enterLevel(levelOf(stop));
    const client = { client: `recovery/${stop.clusterId}`, since: applier.applied, sequence: 1, acknowledged: 0 };
    const batch = { ...client, commands: [command], transient: true, mode: '' };
    applier.applyAtOnce({ ...NO_OP, stop }, { batches: [batch], registers }, listener.onBatch);
    invariant(applier.canStore, 'a recovery is stored before anybody hears of it');
    this.announceEpoch();
  }

  /** Changes the cluster. What was settled in another says nothing of this one's slots. */
  turnTo(membership: Membership): void {
    this.context.view.membership = membership;
    this.settled = 0;
    this.levelAtMs = undefined;
  }

  /** Returns whether the state was replaced. */
  endSnapshot(): boolean {
    this.isLoadingSnapshot = false;
    if (this.machine.stored().slot <= this.applier.applied) return false;
    this.applier = new Applier(this.context, this.machine);
    this.announceEpoch();
    return true;
  }

  /** Returns whether it has applied all that it can. */
  private applySlice(newest: Membership): boolean {
    this.machine.pace.begin();
    while (this.applying || this.beginNext() || this.beginKnownStop(newest)) if (!this.resume()) return false;
    return true;
  }

  /** Returns whether the slot has ended. */
  private resume(): boolean {
    if (this.applying?.next().done) this.applying = undefined;
    else this.machine.pause();
    return this.applying === undefined;
  }

  private beginNext(): boolean {
    const window = this.epoch?.window;
    const vote = window?.chosen;
    const value = vote && (window.valueOf(vote) ?? this.listener.ownValue(vote.valueId));
    return value !== undefined && vote !== undefined && this.begin(value, pathOf(vote));
  }

  /**
   * A membership exists only because its stop entry was chosen, and is all that the entry holds. Learners confirm what
   * comes before a stop entry, and the disks that voted for the entry itself may be gone before any has heard them.
   */
  private beginKnownStop(newest: Membership): boolean {
    const { membership, applied } = this.applier;
    const follows = ({ epoch, firstSlot }: Membership): boolean =>
      epoch - 1 === membership?.epoch && firstSlot === applied + 2;
    const stop = newest.epoch === membership?.epoch ? undefined : [newest, baseOf(newest)].find(follows);
    return stop !== undefined && this.begin({ ...NO_OP, stop }, 'classic');
  }

  private begin(value: Value, path: Path): boolean {
    const entry = this.applier.read(value);
    if (!entry) {
      this.isTooOld = true;
      return false;
    }
    this.epoch?.window.shift();
    this.decisions[path]++;
    const slot = this.applier.applied + 1;
    this.context.host.observe({ kind: 'decided', slot, valueId: value.stop ? 'stop' : value.id, path });
    this.applying = this.apply(value, entry, path);
    return true;
  }

  private *apply(value: Value, entry: Entry, path: Path): Work {
    yield* this.applier.apply(value, entry, this.listener.onBatch);
    this.listener.onValue(value.id, path);
    if (value.stop) this.announceEpoch();
    this.applier.afterSlot();
  }

  private openEpoch(): void {
    const { membership, applied } = this.applier;
    if (!membership) return;
    const window = new SlotWindow(this.context, membership, applied + 1);
    this.epoch = { membership, window, catchUp: new CatchUp(this.context, membership, window) };
    const { view } = this.context;
    if (view.membership?.clusterId !== membership.clusterId) this.turnTo(membership);
    view.adopt(membership);
  }

  private announceEpoch(): void {
    this.openEpoch();
    if (!this.epoch) return;
    this.context.host.observe({ kind: 'entered-epoch', membership: this.epoch.membership });
    this.listener.onEpoch(this.epoch.membership);
  }
}

function pathOf(vote: Vote): Path {
  if (vote.fast) return 'fast';
  return vote.ballot.step === 1 ? 'recovered' : 'classic';
}
