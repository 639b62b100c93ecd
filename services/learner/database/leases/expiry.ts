import type { Command } from '../../../../generated/public/synod/v1/Command.js';
import type { LeaseTimes, LeaseTimes__Output } from '../../../../generated/public/synod/v1/LeaseTimes.js';
import { DEFAULT_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { publicCodec } from '../../../../lib/public/protos.js';
import { messageOf } from '../../../../lib/runtime/rpc-error.js';
import { Pace, RECORD_UNITS } from '../../core/work.js';
import { type Chore, type CommandLog, runChore } from '../housekeeping/proposals.js';
import type { View } from '../view.js';
import { Deadlines } from './deadlines.js';

const TICK_MS = 100;
/** A renewal that was sent just in time still has this long to get through. */
const SLACK_MS = 400;
/** A tick that comes this late shows that the process was frozen. */
const STALL_MS = 400;
/** Calls are held through an outage as short as this, so holders need no time after it. */
const ELECTION_MS = 1200;
/** After a longer one clients have backed off, the further the longer it was. */
const GRACE_FACTOR = 3;
/** Longer than clients wait, so that leases end whenever their writes get through. */
const PROPOSAL_TIMEOUT_MS = 2 * DEFAULT_TIMEOUT_MS;
const EXPIRIES_AT_ONCE = 4096;
/** So many leases are dealt with in a turn of the event loop, and named in one command. */
const LEASES_PER_TURN = 512;
const SLICE_MS = 5;
/** So many commands of an answer are in flight together. */
const ANSWERS_AT_ONCE = 32;
const MAX_QUESTIONS = 64;

const timesCodec = publicCodec<LeaseTimes, LeaseTimes__Output>('synod.v1.LeaseTimes');

/**
 * Every learner times every lease, and proposes to expire one that is overdue "unless renewed since". A learner that is
 * behind therefore does no harm. What remains is not to blame a holder for a time in which nobody could renew.
 */
export class LeaseExpiry {
  private readonly deadlines = new Deadlines();
  /** Only while there are leases. */
  private ticking = false;
  private tickedAtMs = 0;
  /** Since when renewals may have been impossible. Before this learner started, that may have been for ever. */
  private outageSinceMs: number | undefined = Number.NEGATIVE_INFINITY;
  /** A command that was proposed at this time went through, so a renewal could have too. */
  private writableAtMs = Number.NEGATIVE_INFINITY;
  private busy = false;
  /** The leases of new contents that have yet to be looked at. Until then none may expire. */
  private unseen: Iterator<bigint[], void> | undefined;
  /** Our question to the other learners since the last outage, or 0; and theirs that we have yet to answer. */
  private question = 0;
  private answered = false;
  private mustAsk = false;
  private readonly questions = new Set<number>();

  constructor(
    private readonly view: View,
    private readonly log: CommandLog,
  ) {
    view.on('leases', this.onLeases).on('leaseTimes', this.onTimes).on('replaced', this.onReplaced);
    this.onReplaced();
  }

  remainingMs(id: bigint): number {
    const atMs = this.deadlines.get(id)?.atMs;
    if (atMs === undefined) return (this.view.contents.leases.get(id)?.ttlSeconds ?? 0) * 1000;
    return Math.max(0, atMs - this.view.host.now());
  }

  private readonly onLeases = (ids: bigint[]): void => {
    const nowMs = this.view.host.now();
    for (const id of ids) this.deadlines.update(id, this.view.contents.leases.get(id), nowMs);
    if (this.ticking) return;
    this.tickedAtMs = nowMs;
    this.ticking = true;
    this.view.host.after(TICK_MS, this.onTimer);
  };

  private readonly onReplaced = (): void => {
    const { deadlines, view } = this;
    const unseen = inTurns(
      (function* (): Generator<bigint> {
        yield* deadlines.ids();
        for (const { id } of view.contents.leases.values()) yield id;
      })(),
    );
    const look = (): void => {
      if (this.unseen !== unseen) return;
      const ids = unseen.next().value ?? [];
      this.onLeases(ids);
      if (ids.length === LEASES_PER_TURN) view.host.after(0, look);
      else this.unseen = undefined;
    };
    this.unseen = unseen;
    this.mustAsk = true;
    look();
  };

  private readonly onTimes = (encoded: Buffer): void => {
    const times = timesCodec.decode(encoded);
    const question = Number(times.question);
    if (question === 0 || this.deadlines.size === 0 || !this.log.caughtUp) return;
    if (question !== this.question) {
      if (times.leases.length === 0 && this.questions.size < MAX_QUESTIONS) this.questions.add(question);
      return;
    }
    const nowMs = this.view.host.now();
    this.answered ||= times.leases.length > 0;
    for (const { id, renewed_slot, remaining_ms } of times.leases) {
      this.deadlines.shorten(BigInt(id), Number(renewed_slot), nowMs + Number(remaining_ms));
    }
  };

  private readonly onTimer = (): void => {
    this.tick();
    if (this.ticking) this.view.host.after(TICK_MS, this.onTimer);
  };

  private tick(): void {
    const { log, view } = this;
    const nowMs = this.view.host.now();
    const working = log.hasLeader && log.caughtUp && !view.restoring;
    if (!working || view.isMidSlot || nowMs - this.tickedAtMs > STALL_MS) this.noteOutage(this.tickedAtMs);
    this.tickedAtMs = nowMs;
    if (!working || this.busy || this.unseen !== undefined) return;
    if (this.deadlines.size === 0) {
      this.outageSinceMs = undefined;
      this.mustAsk = false;
      this.questions.clear();
      this.ticking = false;
      return;
    }
    this.busy = true;
    runChore(view, log, { chore: this.work(), timeoutMs: PROPOSAL_TIMEOUT_MS }, (error) => {
      this.busy = false;
      if (error === undefined) return;
      this.noteOutage(nowMs);
      view.host.log.debug({ reason: messageOf(error) }, 'leases cannot expire for now');
    });
  }

  private *work(): Chore {
    const isAfterOutage = this.outageSinceMs !== undefined;
    const { writableAtMs } = this;
    // An expiry that was proposed into an outage would wait there, and then beat the renewals to the log.
    if (isAfterOutage) yield* this.probe();
    // Each tick may find another stall. What was overdue before the last two probes has had its chance all the same.
    yield* this.expireOverdue(writableAtMs);
    yield* this.shareTimes();
    const latestDue = this.deadlines.due(this.view.host.now(), EXPIRIES_AT_ONCE).at(-1);
    if (!isAfterOutage && latestDue && latestDue.atMs > writableAtMs) yield* this.probe();
  }

  private *expireOverdue(writableAtMs: number): Chore {
    for (let more = true; more; more &&= this.outageSinceMs === undefined) {
      const untilMs = Math.min(writableAtMs, this.view.host.now() - SLACK_MS);
      const overdue = this.deadlines.due(untilMs, EXPIRIES_AT_ONCE);
      more = overdue.length === EXPIRIES_AT_ONCE;
      const { contents } = this.view;
      while (overdue.length > 0 && this.unseen === undefined && this.view.contents === contents) {
        const commands = overdue
          .splice(0, LEASES_PER_TURN)
          .map(({ id, renewedSlot }): Command => ({ expire_lease: { id: `${id}`, renewed_slot: renewedSlot } }));
        yield overdue.length > 0 ? this.sendAhead(commands) : commands;
      }
      if (this.unseen !== undefined) return;
    }
  }

  /** Proposes without waiting, so that yielding what it returns takes only a turn. */
  private sendAhead(commands: Command[]): [] {
    const sentMs = this.view.host.now();
    const done = (outcome: Buffer | Error): void => void (outcome instanceof Error && this.noteOutage(sentMs));
    for (const command of commands) this.log.propose(this.view.ownCommand(command), PROPOSAL_TIMEOUT_MS, done);
    return [];
  }

  /** Sends a command that does nothing. Its return ends an outage, and its delay may reveal one. */
  private *probe(): Chore {
    const startedMs = this.view.host.now();
    yield [{ lease_times: {} }];
    const nowMs = this.view.host.now();
    const fromMs = Math.min(this.outageSinceMs ?? startedMs, startedMs);
    this.outageSinceMs = undefined;
    this.writableAtMs = startedMs;
    if (nowMs - fromMs <= ELECTION_MS) return;
    const outage = { fromMs, toMs: nowMs, graceMs: GRACE_FACTOR * (nowMs - fromMs - ELECTION_MS) };
    const pace = new Pace(this.view.host, SLICE_MS);
    for (const id of this.deadlines.ids()) {
      this.deadlines.excuse(id, outage);
      if (!pace.spend(RECORD_UNITS)) continue;
      yield [];
      pace.begin();
    }
    // It may have been this learner's alone.
    this.mustAsk = true;
  }

  private noteOutage(sinceMs: number): void {
    this.outageSinceMs = Math.min(this.outageSinceMs ?? sinceMs, sinceMs);
    // An answer from before the outage would take the holders' extra time away.
    this.mustAsk ||= this.question !== 0 && !this.answered;
    this.question = 0;
  }

  /** A learner that was away asks the others how long the leases have left, or restarts would keep them alive. */
  private *shareTimes(): Chore {
    if (this.outageSinceMs !== undefined) return;
    if (this.mustAsk) {
      this.question = 1 + Math.floor(this.view.host.random() * 2 ** 47);
      this.mustAsk = false;
      this.answered = false;
      this.sendAhead([{ lease_times: { question: this.question } }]);
    }
    for (const question of this.questions) {
      let count = 0;
      for (const ids of inTurns(this.deadlines.ids())) {
        if (this.outageSinceMs !== undefined) return;
        const leases = ids.map((id) => ({
          id: `${id}`,
          renewed_slot: this.deadlines.get(id)?.renewedSlot ?? 0,
          remaining_ms: Math.ceil(this.remainingMs(id)),
        }));
        const answer = [{ lease_times: { question, leases } }];
        yield ++count % ANSWERS_AT_ONCE === 0 ? answer : this.sendAhead(answer);
      }
      this.questions.delete(question);
    }
  }
}

function* inTurns(ids: Iterable<bigint>): Generator<bigint[], void> {
  let some: bigint[] = [];
  for (const id of ids) {
    if (some.push(id) < LEASES_PER_TURN) continue;
    yield some;
    some = [];
  }
  if (some.length > 0) yield some;
}
