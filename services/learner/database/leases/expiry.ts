import type { LeaseTimes, LeaseTimes__Output } from '../../../../generated/public/synod/v1/LeaseTimes.js';
import { publicCodec } from '../../../../lib/public/protos.js';
import { messageOf } from '../../../../lib/runtime/rpc-error.js';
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
const PROPOSAL_TIMEOUT_MS = 2000;
const EXPIRIES_AT_ONCE = 4096;
const TIMES_PER_COMMAND = 20_000;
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
    return Math.max(0, (this.deadlines.get(id)?.atMs ?? 0) - this.view.host.now());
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
    const ids = [...this.deadlines.all(), ...this.view.contents.leases.values()].map(({ id }) => id);
    this.onLeases(ids);
    this.mustAsk = true;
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
    if (!working || nowMs - this.tickedAtMs > STALL_MS) this.noteOutage(this.tickedAtMs);
    this.tickedAtMs = nowMs;
    if (!working || this.busy) return;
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
    if (this.outageSinceMs === undefined) {
      yield* this.expireOverdue();
      yield* this.shareTimes();
    }
    // An expiry that was proposed into an outage would wait there, and then beat the renewals to the log.
    const latestDue = this.deadlines.due(this.view.host.now(), EXPIRIES_AT_ONCE).at(-1);
    if (this.outageSinceMs !== undefined || (latestDue && latestDue.atMs > this.writableAtMs)) yield* this.probe();
  }

  private *expireOverdue(): Chore {
    for (let more = true; more && this.outageSinceMs === undefined; ) {
      const overdue = this.deadlines.due(
        Math.min(this.writableAtMs, this.view.host.now() - SLACK_MS),
        EXPIRIES_AT_ONCE,
      );
      if (overdue.length === 0) return;
      yield overdue.map(({ id, renewedSlot }) => ({ expire_lease: { id: `${id}`, renewed_slot: renewedSlot } }));
      more = overdue.length === EXPIRIES_AT_ONCE;
    }
  }

  /** Sends a command that does nothing. Its return ends an outage, and its delay may reveal one. */
  private *probe(): Chore {
    const startedMs = this.view.host.now();
    yield [{ lease_times: {} }];
    const nowMs = this.view.host.now();
    const outageMs = nowMs - Math.min(this.outageSinceMs ?? startedMs, startedMs);
    this.outageSinceMs = undefined;
    this.writableAtMs = startedMs;
    if (outageMs <= ELECTION_MS) return;
    this.deadlines.extend(nowMs, GRACE_FACTOR * (outageMs - ELECTION_MS));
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
    if (this.mustAsk) {
      this.question = 1 + Math.floor(this.view.host.random() * 2 ** 47);
      this.mustAsk = false;
      this.answered = false;
      yield [{ lease_times: { question: this.question } }];
    }
    for (const question of this.questions) {
      const all = this.deadlines.all();
      for (let from = 0; from < all.length; from += TIMES_PER_COMMAND) {
        if (this.outageSinceMs !== undefined) return;
        const leases = all.slice(from, from + TIMES_PER_COMMAND).map(({ id, renewedSlot }) => ({
          id: `${id}`,
          renewed_slot: renewedSlot,
          remaining_ms: Math.ceil(this.remainingMs(id)),
        }));
        yield [{ lease_times: { question, leases } }];
      }
      this.questions.delete(question);
    }
  }
}
