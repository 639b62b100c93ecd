import type { Context } from './context.js';

const MAX_TIMEOUTS = 16;
const MEMORY_MS = 15_000;

/**
 * How many election timeouts this proposer's ballots ask for. Heartbeats share their streams with values, so where
 * values take about a timeout to get through, a fixed timeout would depose every leader that carries one.
 */
export class Patience {
  private level = 1;
  private untilMs = 0;

  constructor(private readonly context: Context) {}

  get timeouts(): number {
    if (this.context.host.now() > this.untilMs) this.level = 1;
    return this.level;
  }

  /** Some work took this long, or was still unfinished after it. */
  onDelay(elapsedMs: number): void {
    const level = Math.min(MAX_TIMEOUTS, Math.ceil((2 * elapsedMs) / this.context.settings.electionTimeoutMs));
    if (level < this.timeouts) return;
    this.level = level;
    this.untilMs = this.context.host.now() + MEMORY_MS;
  }
}
