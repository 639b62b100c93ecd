/** A service that is not asleep reads its clock more often than this, so a longer gap means that it stood still. */
const LONGEST_STEP_MS = 250;

/**
 * A monotonic clock that leaves out this process's own stalls. After a slow sync or a pause, the peers' messages are
 * waiting to be read, and it would be wrong to conclude that the peers were silent.
 */
export class Clock {
  private lastMs: number;
  private skippedMs = 0;
  private asleepUntilMs = 0;

  constructor(private readonly read: () => number = () => performance.now()) {
    this.lastMs = read();
  }

  readonly now = (): number => {
    const nowMs = this.read();
    this.skippedMs += Math.max(0, nowMs - Math.max(this.lastMs + LONGEST_STEP_MS, this.asleepUntilMs));
    this.lastMs = nowMs;
    return nowMs - this.skippedMs;
  };

  /** The process may sleep this long on purpose. That time counts even if it wakes late, or its polls would be put off. */
  sleepFor(ms: number): void {
    this.asleepUntilMs = this.read() + ms;
  }
}
