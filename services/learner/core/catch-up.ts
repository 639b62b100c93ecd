import { memberNames } from '../../../lib/paxos/membership.js';
import type { Membership } from '../../../lib/paxos/types.js';
import { type Context, patienceMs } from './context.js';
import type { SlotWindow } from './slot-window.js';

const PATIENCE_MS = 50;
/** This far behind the settled slots, the missing votes are not about to arrive by themselves. */
const FAR_BEHIND_SLOTS = 64;
/** If the acceptors cannot supply a settled slot for this long, another learner must. */
const GIVE_UP_MS = 2000;
const MAX_PAGES = 16;

/** Notices that the next slot of one epoch is not coming, and asks the acceptors for their votes again. */
export class CatchUp {
  /** The highest slot of this epoch that somebody has voted in. */
  highest = 0;
  private readonly trimmed = new Map<string, number>();
  /** Waiting for `slot`, which exists. */
  private stall:
    | { slot: number; sinceMs: number; askedAtMs: number; fetches: number; askedSettled: number }
    | undefined;
  /** The size of the last fetch, and where this learner and the log stood then. */
  private last: { pages: number; next: number; settled: number } | undefined;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    private readonly window: SlotWindow,
  ) {}

  get isWaiting(): boolean {
    return this.stall !== undefined;
  }

  onTrimmed(acceptor: string, slot: number): void {
    this.trimmed.set(acceptor, slot);
  }

  /** Returns true if it fetched because the next slot hangs, which only the leader may be able to mend. */
  advance(next: number, settled: number, source: string | undefined): boolean {
    if (next > Math.max(this.highest, settled)) {
      this.stall = this.last = undefined;
      return false;
    }
    const now = this.context.host.now();
    if (this.stall?.slot !== next)
      this.stall = { slot: next, sinceMs: now, askedAtMs: now, fetches: 0, askedSettled: 0 };
    const { stall } = this;
    const surelyMissed = settled >= next && (!this.window.hasVotesForNext || settled - next > FAR_BEHIND_SLOTS);
    // Only answers to a fetch made after the slot was settled count for the value rule.
    const atOnce = stall.fetches === 0 ? surelyMissed : settled >= next && stall.askedSettled < next;
    const waitedMs = now - stall.askedAtMs;
    if (!atOnce && (waitedMs < PATIENCE_MS || waitedMs < this.patienceMs(stall.fetches, settled >= next))) return false;

    stall.askedAtMs = now;
    stall.askedSettled = settled;
    stall.fetches++;
    const pages = this.pagesFor(next, settled, atOnce);
    this.last = { pages, next, settled };
    const members = memberNames(this.membership);
    const lacksValue = this.window.chosen !== undefined;
    // One copy of the values is enough, as long as the source delivers.
    const fromAll = !atOnce || lacksValue || source === undefined || !members.includes(source);
    for (const name of members) {
      const withValues = fromAll || name === source;
      this.context.outbox.send(name, { kind: 'fetch', from: next, settled, withValues, pages });
    }
    return !atOnce;
  }

  /** Each round trip must bring clearly more than is written meanwhile. One that timed out may have asked for too much. */
  private pagesFor(next: number, settled: number, wasAnswered: boolean): number {
    const { last } = this;
    if (!last) return 1;
    if (!wasAnswered) return Math.ceil(last.pages / 2);
    const isGaining = next - last.next >= 2 * (settled - last.settled);
    return isGaining ? last.pages : Math.min(MAX_PAGES, 2 * last.pages);
  }

  /** Until the slot is settled a fetch is mostly a question for news, and brings few votes, so it need not back off far. */
  private patienceMs(fetches: number, isSettled: boolean): number {
    return patienceMs(this.context, PATIENCE_MS, 2, isSettled || fetches > 3 ? fetches : 0);
  }

  needsSnapshot(settled: number): boolean {
    const { stall } = this;
    if (!stall || settled < stall.slot) return false;
    const dropped = [...this.trimmed.values()].filter((slot) => slot >= stall.slot).length;
    const { members, quorums } = this.membership;
    return members.length - dropped < quorums.phase1 || this.context.host.now() - stall.sinceMs > GIVE_UP_MS;
  }
}
