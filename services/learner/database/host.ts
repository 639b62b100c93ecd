import type { Logger } from '../../../lib/runtime/log.js';

/** All that the database takes from outside, besides its files. Production and the simulator each supply one. */
export interface DatabaseHost {
  /** Milliseconds on a clock that never falls, and that runs on while the process is frozen. */
  now(): number;
  /** From 0 up to 1. */
  random(): number;
  /** With 0, as soon as what is being done has ended. */
  after(ms: number, action: () => void): void;
  /** Like `after`, but it may come sooner, to share a waking with other timers. */
  within(ms: number, action: () => void): void;
  /** Where the clock stands still during a turn: how many units of work make a slice. */
  sliceUnits?: number;
  log: Pick<Logger, 'debug' | 'info' | 'warn' | 'error'>;
}

/** The names are those of the flags; sizes are in bytes. */
export interface DatabaseSettings {
  keyQuota: number;
  logQuota: number;
  requestLimit: number;
  maxTxnOps: number;
  /** Automatic compaction keeps this many revisions; 0 turns it off. `auto` gives way to clients that compact. */
  historyRevisions: number | 'auto';
  /** Memory for the values of keys; the rest are read from disk. */
  cacheSize: number;
  maxWatchers: number;
  /** In milliseconds. */
  watchProgressInterval: number;
  awaitRestore?: boolean;
}

/** The same host, whose timers do nothing once `isOver`. */
export function until(isOver: () => boolean, host: DatabaseHost): DatabaseHost {
  return {
    ...host,
    after: (ms, action) => host.after(ms, () => isOver() || action()),
    within: (ms, action) => host.within(ms, () => isOver() || action()),
  };
}
