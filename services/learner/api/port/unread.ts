import { Counter, type Registry } from 'prom-client';

/** Time is counted in sweeps, so that a stall of the learner is not blamed on a client. */
const SWEEP_MS = 250;
/** With more than this waiting for readers, those that take nothing lose their calls soon. */
const CROWDED_BYTES = 32 * 1024 * 1024;
const PATIENCE_MS = { usual: 30_000, crowded: 2000 };

/** A write that its client has not taken yet. */
export interface UnreadWrite {
  /** What is kept in memory for its sake. */
  bytes: number;
  /** Whether it may wait for ever while there is room, as a stream's whole message may. */
  mayRest: boolean;
  stalledMs: number;
  cut(): void;
}

/** Cuts off the clients that do not read, so that what they hold goes to those that do. */
export class Unread {
  private readonly writes = new Set<UnreadWrite>();
  private timer: NodeJS.Timeout | undefined;
  private readonly cuts: Counter;

  constructor(registry: Registry) {
    this.cuts = new Counter({
      name: 'synod_client_stalled_readers_total',
      help: 'Calls and streams that were cut off because their client did not read',
      registers: [registry],
    });
  }

  add(write: UnreadWrite): void {
    this.writes.add(write);
    this.timer ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
  }

  delete(write: UnreadWrite): void {
    this.writes.delete(write);
  }

  private sweep(): void {
    let bytes = 0;
    for (const write of this.writes) bytes += write.bytes;
    const isCrowded = bytes > CROWDED_BYTES;
    for (const write of this.writes) {
      write.stalledMs += SWEEP_MS;
      if (write.stalledMs <= (isCrowded ? PATIENCE_MS.crowded : PATIENCE_MS.usual)) continue;
      if (write.mayRest && !isCrowded) continue;
      this.writes.delete(write);
      this.cuts.inc();
      write.cut();
    }
    if (this.writes.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
