import type { Alarm } from '../control/control.js';
import type { DatabaseHost } from '../host.js';

const MAX_ALARMS = 64;

/** What this learner has noticed by itself. Each alarm is logged when it comes and goes, and ends with its cause. */
export class LocalAlarms {
  private readonly raised = new Map<string, Alarm>();

  constructor(
    private readonly learner: string,
    private readonly log: DatabaseHost['log'],
  ) {}

  get diskFull(): boolean {
    return this.raised.has('disk');
  }

  /** What is wrong with its file, if anything is. */
  get damage(): string | undefined {
    return this.raised.get('damage')?.reason;
  }

  list(): Alarm[] {
    return [...this.raised.values()];
  }

  setDiskFull(full: boolean): void {
    this.set('disk', 'no_space', full ? 'its disk is full: make room, or delete keys and trim logs' : undefined);
  }

  setDamage(reason: string | undefined): void {
    this.set('damage', 'corrupt', reason);
  }

  /** `slot` is where the states differ; undefined if they agree. */
  setDivergence(peer: string, slot: number | undefined): void {
    const reason = slot === undefined ? undefined : `its state differs from that of ${peer} at slot ${slot}`;
    this.set(`peer ${peer}`, 'corrupt', reason);
  }

  private set(cause: string, kind: Alarm['kind'], reason: string | undefined): void {
    if (reason === undefined) {
      if (this.raised.delete(cause)) this.log.info({ kind, cause }, 'alarm cleared');
    } else if (!this.raised.has(cause) && this.raised.size < MAX_ALARMS) {
      this.raised.set(cause, { kind, learner: this.learner, reason });
      this.log.error({ kind, reason }, 'alarm raised');
    }
  }
}
