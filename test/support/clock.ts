import { onTestFinished, vi } from 'vitest';

/**
 * Stops `performance.now`, by which deadlines pass and leases end, until the test moves it or is over. Timers and
 * sockets go on, so what must happen before a deadline does, however slow the machine is.
 */
export function holdClock() {
  const realNow = performance.now.bind(performance);
  let heldMs = realNow();
  const now = vi.spyOn(performance, 'now').mockImplementation(() => heldMs);
  onTestFinished(() => now.mockRestore());
  return {
    advance(ms: number): void {
      heldMs += ms;
    },
    /** Lets it run on from where it stands. */
    release(): void {
      const behindMs = realNow() - heldMs;
      now.mockImplementation(() => realNow() - behindMs);
    },
  };
}
