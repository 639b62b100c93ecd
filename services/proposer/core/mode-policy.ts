import type { Context } from './context.js';
import type { LearnerReports } from './learner-reports.js';

const HALF_LIFE_MS = 1000;
/** A smaller gain is noise, and not worth the larger quorum. */
const LEAST_GAIN_MS = 2;
/** After a fast round has closed, the next waits this long. */
const REST_MS = 1000;
/** While nobody writes, the estimate rests on this fraction of an imagined write from the farthest learner. */
const IDLE_WEIGHT = 0.5;

/**
 * Decides between classic and fast rounds. For `auto` it keeps a decaying average of what a fast round saves each
 * value: the learner's detour through the leader, or minus two round trips if another proposer's value came so close
 * that they could have collided. Both kinds of round show the leader these arrivals, so neither has to be tried.
 */
export class ModePolicy {
  private savedMs = 0;
  private weight = 0;
  private decayedAtMs = 0;
  private last = { route: '', atMs: Number.NEGATIVE_INFINITY };
  private closedAtMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly context: Context,
    private readonly reports: LearnerReports,
  ) {}

  onValue(origin: string, roundTripMs: number): void {
    const now = this.decay();
    const gainMs = this.reports.fastGainMs(origin);
    // Learners with nothing to gain all send through the leader, which never collides with itself.
    const route = gainMs >= LEAST_GAIN_MS ? origin : '';
    const contended = route !== this.last.route && now - this.last.atMs < roundTripMs;
    this.savedMs += contended ? -2 * roundTripMs : gainMs;
    this.weight++;
    this.last = { route, atMs: now };
  }

  onFastRoundClosed(): void {
    this.closedAtMs = this.context.host.now();
  }

  wantsFast(isOpen: boolean): boolean {
    const { mode } = this.reports;
    if (mode === 'classic' || (!isOpen && this.context.host.now() - this.closedAtMs < REST_MS)) return false;
    if (mode === 'fast') return true;
    this.decay();
    const bestMs = this.reports.bestFastGainMs();
    const averageMs = (this.savedMs + IDLE_WEIGHT * bestMs) / (this.weight + IDLE_WEIGHT);
    // The gap between the two thresholds keeps it from flapping.
    return averageMs >= (isOpen ? LEAST_GAIN_MS / 2 : Math.max(LEAST_GAIN_MS, bestMs / 3));
  }

  private decay(): number {
    const now = this.context.host.now();
    const factor = 0.5 ** ((now - this.decayedAtMs) / HALF_LIFE_MS);
    this.savedMs *= factor;
    this.weight *= factor;
    this.decayedAtMs = now;
    return now;
  }
}
