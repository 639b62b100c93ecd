import TinyQueue from 'tinyqueue';

interface Timer {
  atMs: number;
  /** Breaks ties, so that a run never depends on the heap. */
  order: number;
  action(): void;
}

/** Simulated time. It jumps from one timer to the next. */
export class Clock {
  nowMs = 0;
  private timers = 0;
  private readonly queue = new TinyQueue<Timer>([], (a, b) => a.atMs - b.atMs || a.order - b.order);

  after(delayMs: number, action: () => void): void {
    this.at(this.nowMs + delayMs, action);
  }

  at(atMs: number, action: () => void): void {
    this.queue.push({ atMs, order: this.timers++, action });
  }

  run(durationMs: number): void {
    this.until(() => false, durationMs);
  }

  /** Runs until the condition holds, for at most `limitMs`, and returns whether it does. */
  until(condition: () => boolean, limitMs: number): boolean {
    const endMs = this.nowMs + limitMs;
    while (!condition()) {
      const next = this.queue.peek();
      if (!next || next.atMs > endMs) {
        this.nowMs = endMs;
        return false;
      }
      this.queue.pop();
      this.nowMs = next.atMs;
      next.action();
    }
    return true;
  }
}
