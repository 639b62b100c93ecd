import { hasCode } from './errors.js';
import type { CallOptions } from './options.js';

/** Beyond this many logs, those that were first used longest ago are forgotten. */
const MAX_LOGS = 10_000;

/**
 * The cluster from which a client has its offsets in each log. A restored or recovered cluster has another id, and gives
 * the lost offsets to other entries. So the first call there that names an offset fails, and the log then starts afresh.
 */
export class Origins {
  private readonly byLog = new Map<string, string>();

  note(log: string, clusterId: string): void {
    if (clusterId === '' || this.byLog.has(log)) return;
    this.byLog.set(log, clusterId);
    if (this.byLog.size > MAX_LOGS) this.byLog.delete(this.byLog.keys().next().value as string);
  }

  /** The cluster that a call needs if it names this offset. 0 means the same in all. */
  of(log: string, offset: number | undefined, options: CallOptions | undefined): string | undefined {
    return options?.clusterId ?? (offset ? this.byLog.get(log) : undefined);
  }

  /** A call that needed this cluster is about to throw the error. */
  failed(log: string, clusterId: string | undefined, error: unknown): void {
    if (hasCode(error, 'history-lost') && this.byLog.get(log) === clusterId) this.byLog.delete(log);
  }
}
