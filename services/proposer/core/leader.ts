import { compareOwners } from '../../../lib/paxos/ballot.js';
import { isMember, memberNames, type Plan } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Ballot, Membership, Value } from '../../../lib/paxos/types.js';
import { POLL_MS } from '../../../lib/peer/core.js';
import type { AcceptorStatus, MessageOf } from '../../../lib/peer/messages.js';
import type { ChangePlanner } from './change-planner.js';
import { CollisionRecovery } from './collision-recovery.js';
import { Confirmations } from './confirmations.js';
import { type Context, quorumRoundTripMs } from './context.js';
import { EpochEnd } from './epoch-end.js';
import type { LearnerReports } from './learner-reports.js';
import type { ModePolicy } from './mode-policy.js';
import type { Patience } from './patience.js';
import { PhaseOne } from './phase-one.js';
import { Sequencer } from './sequencer.js';
import { SlotsInFlight } from './slots-in-flight.js';

/** While it is idle the leader ticks half as often, and so sends half as many. */
const HEARTBEATS_PER_TIMEOUT = 5;
/** An acceptor that has been silent for this part of the election timeout does not count towards a fast quorum. */
const FAST_SILENCE = 0.9;
/**
 * The leader waits at least this many election timeouts for acceptors that are connected and silent. They are most likely
 * in a slow sync, where a new leader would not help. If they cannot hear this one, they replace it after one timeout.
 */
const STALL_TIMEOUTS = 4;
/** Standbys and learners speak at every poll. A leader that hears nobody for longer is cut off, and expects no slow sync. */
const CUT_OFF_MS = POLL_MS + 400;

/** What must happen next, when this ballot cannot go on. */
export type Outcome =
  | { kind: 'step-down'; reason: string }
  /** The same leader needs a higher ballot: only that closes a fast round, or wins back an acceptor. */
  | { kind: 'new-ballot'; plan: Plan | undefined }
  | { kind: 'new-epoch'; membership: Membership };

/** The parts of a proposer that outlast its ballots. */
export interface Office {
  reports: LearnerReports;
  policy: ModePolicy;
  patience: Patience;
  planner: ChangePlanner;
}

/** One ballot of the leading proposer: phase 1, then classic rounds, then perhaps a fast round. */
export class Leader {
  /** Set once the fast round is open. It stays open as long as the ballot. */
  fastRound: CollisionRecovery | undefined;
  private phaseOne: PhaseOne | undefined;
  private readonly slots: SlotsInFlight;
  private readonly sequencer: Sequencer;
  private readonly confirmations: Confirmations;
  /** The acceptors whose word phase 1 has taken. */
  private readonly promisers = new Set<string>();
  private readonly startedAtMs: number;
  private heartbeatAtMs: number;
  private roundTripMs = 0;
  private outcome: Outcome | undefined;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    readonly ballot: Ballot,
    private readonly office: Office,
    /** Set from when the epoch is to end. */
    public plan: Plan | undefined,
  ) {
    const { patience } = office;
    this.confirmations = new Confirmations(context);
    this.phaseOne = new PhaseOne(context, membership, ballot, patience.timeouts);
    this.slots = new SlotsInFlight(context, membership, patience);
    this.sequencer = new Sequencer(ballot, this.slots);
    this.startedAtMs = this.heartbeatAtMs = context.host.now();
  }

  get isBusy(): boolean {
    return (
      this.phaseOne !== undefined || !this.slots.isEmpty || this.fastRound?.isBusy === true || this.isChangingEpoch
    );
  }

  /** How long the oldest unfinished work has waited. */
  get waitingMs(): number {
    const sinceMs = this.phaseOne ? this.startedAtMs : (this.slots.oldestAtMs ?? this.fastRound?.oldestAtMs);
    return sinceMs === undefined ? 0 : this.context.host.now() - sinceMs;
  }

  get isChangingEpoch(): boolean {
    return this.plan !== undefined || this.sequencer.isEnding;
  }

  submit(value: Value): void {
    if (this.sequencer.submit(value)) this.office.policy.onValue(value.origin, this.roundTripMs);
  }

  want(slot: number): void {
    if (this.fastRound) this.fastRound.watch(slot);
    else this.sequencer.want(slot);
  }

  onReconnected(acceptor: string): void {
    this.slots.resendTo(acceptor);
  }

  onPromise(acceptor: string, promise: MessageOf<'promise'>): void {
    if (compareOwners(promise.ballot, this.ballot) === 0) this.confirmations.add(acceptor);
    if (this.phaseOne) this.promisers.add(acceptor);
    const tail = this.phaseOne?.onPromise(acceptor, promise);
    if (!tail) return;
    this.phaseOne = undefined;
    this.sequencer.begin(tail);
    const recovered = { recoveredSlots: tail.values.length, recoveredFastSlots: tail.fastSlots };
    this.context.host.observe({ kind: 'elected', ballot: this.ballot, ...recovered });
  }

  onVoted(acceptor: string, { vote }: MessageOf<'voted'>): void {
    if (!vote.fast) {
      // Only this leader's own message can have caused it. Under load it comes sooner than a heartbeat's answer.
      if (compareOwners(vote.ballot, this.ballot) === 0 && vote.ballot.step === 0) this.confirmations.add(acceptor);
      this.slots.onVote(acceptor, vote);
      return;
    }
    const value = this.fastRound?.onVote(acceptor, vote);
    if (value?.origin) this.office.policy.onValue(value.origin, this.roundTripMs);
  }

  onSealed(acceptor: string, page: MessageOf<'sealed'>): void {
    this.sequencer.ending?.carry.onSealed(acceptor, page);
  }

  /** From any acceptor: one that is about to join is no voter yet. */
  onStatus(acceptor: string, status: AcceptorStatus): void {
    this.sequencer.ending?.onStatus(acceptor, status);
    // Its disk may have been found to be rolled back, and then its promise left out votes.
    if (this.promisers.has(acceptor) && !isMember(this.membership, acceptor, status.diskId)) {
      this.outcome ??= { kind: 'new-ballot', plan: this.plan };
    }
    if (!this.context.view.voterStatus(acceptor)) return;
    this.sequencer.onSettled(status.settled);
    const order = compareOwners(status.promised, this.ballot);
    if (order === 0 && status.leader !== '') this.confirmations.add(acceptor);
    // A vote that phase 1 did not see would hold up every read that asks this acceptor.
    if (order === 0) this.want(status.highest);
    if (order <= 0) return;

    this.confirmations.remove(acceptor);
    const { view } = this.context;
    const rivals = view.voters().filter((name) => {
      const other = view.voterStatus(name);
      return other?.leader && compareOwners(other.promised, this.ballot) > 0;
    });
    if (this.membership.members.length - rivals.length < this.membership.quorums.classic) {
      this.outcome = { kind: 'step-down', reason: `${status.leader || 'another proposer'} has a higher ballot` };
    } else if (
      rivals.length === 0 &&
      !this.phaseOne &&
      this.confirmations.count(FAST_SILENCE) >= this.membership.quorums.classic
    ) {
      // A candidate that failed has left its promise at this acceptor.
      this.outcome = { kind: 'new-ballot', plan: this.plan };
    }
  }

  tick(): void {
    const { host, settings, reach } = this.context;
    const { quorums } = this.membership;
    this.roundTripMs = quorumRoundTripMs(this.context, quorums.fast);
    const timeouts = Math.max(reach.hearsAnybody(CUT_OFF_MS) ? STALL_TIMEOUTS : 1, this.office.patience.timeouts);
    const needed = this.phaseOne || this.isChangingEpoch ? workingQuorum(quorums) : quorums.classic;
    if (
      host.now() - this.startedAtMs > timeouts * settings.electionTimeoutMs &&
      this.confirmations.count(timeouts) < needed
    ) {
      this.outcome = { kind: 'step-down', reason: 'no quorum of acceptors answers' };
    }
    // A little early, so that a tick that comes just too soon does not double the interval.
    if (host.now() - this.heartbeatAtMs >= (0.9 * settings.electionTimeoutMs) / HEARTBEATS_PER_TIMEOUT)
      this.heartbeat();
    this.phaseOne?.tick();
    this.slots.tick();
    this.fastRound?.tick();
    this.sequencer.ending?.tick();
    if (this.sequencer.ending?.isFutile) this.outcome ??= { kind: 'new-ballot', plan: this.plan };
    this.chooseRound();
  }

  /** Proposes what is waiting, and says if the ballot is over. */
  advance(): Outcome | undefined {
    const { nextMembership } = this.slots;
    if (nextMembership) return { kind: 'new-epoch', membership: nextMembership };
    if (this.outcome) return this.outcome;
    if (this.fastRound) return this.plan && { kind: 'new-ballot', plan: this.plan };
    if (this.plan && !this.phaseOne && !this.sequencer.isEnding) this.endEpoch(this.plan);
    this.sequencer.advance();
    return undefined;
  }

  private endEpoch(plan: Plan): void {
    const { context, membership, ballot, office } = this;
    this.sequencer.ending = new EpochEnd(context, membership, ballot, office.reports, plan, (reason) => {
      this.plan = membership;
      office.planner.onGaveUp(reason);
    });
  }

  private chooseRound(): void {
    const isOpen = this.fastRound !== undefined;
    const fast =
      this.confirmations.count(FAST_SILENCE) >= this.membership.quorums.fast && this.office.policy.wantsFast(isOpen);
    if (isOpen && !fast) this.outcome ??= { kind: 'new-ballot', plan: this.plan };
    if (isOpen || !fast || this.plan || !this.sequencer.isFree) return;
    this.fastRound = new CollisionRecovery(
      this.context,
      this.membership,
      this.slots,
      this.ballot,
      this.sequencer.nextSlot,
    );
    this.heartbeat();
    this.context.host.observe({ kind: 'fast-round', open: true });
  }

  private heartbeat(): void {
    const { host, outbox } = this.context;
    const previousMs = this.heartbeatAtMs;
    this.heartbeatAtMs = host.now();
    const asking = {
      kind: 'heartbeat',
      ballot: this.ballot,
      settled: this.slots.settled,
      fastFrom: this.fastRound?.from ?? 0,
      held: this.office.reports.held(),
      heldByAll: this.office.reports.heldByAll(),
      patience: this.office.patience.timeouts,
      quiet: false,
      level: this.office.planner.levelToRequire(this.membership),
    } as const;
    const quiet = { ...asking, quiet: true };
    // Nothing waits for an idle leader to notice a loss, unless it must close a fast round before the next write.
    const rests = !this.isBusy && !this.fastRound && !this.isChangingEpoch;
    for (const name of memberNames(this.membership))
      outbox.send(name, rests && this.confirmations.excuse(name, previousMs) ? quiet : asking);
  }
}
