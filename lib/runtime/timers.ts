const BEAT_MS = 200;
/** A timer that came a moment early still reaches the next beat. */
const GRACE_MS = 5;

/**
 * Shortens a long wait so that it ends on a beat of the wall clock. An idle process spends most of its time on waking
 * with cold caches, and this way the timers and messages of a whole cluster share their wakings. If the wall clock
 * jumps, a wait is only shorter than it could be.
 */
export function onBeatMs(waitMs: number, wallClockMs: number = Date.now()): number {
  if (waitMs < BEAT_MS) return waitMs;
  return Math.floor(waitMs) + GRACE_MS - ((wallClockMs + Math.floor(waitMs) + GRACE_MS) % BEAT_MS);
}
