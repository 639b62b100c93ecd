import type { EventEmitter } from 'node:events';
import type { Command } from '../../../generated/public/synod/v1/Command.js';
import type { Contents } from './contents.js';
import type { Control } from './control/control.js';
import type { DatabaseHost, DatabaseSettings } from './host.js';
import type { Jobs } from './jobs.js';

/** Listeners run inside the applying of a slot, so they must be quick and must not throw. */
export interface DatabaseEvents {
  /** A slot raised the revision. Read what changed from `contents.keys.history`. */
  keys: [];
  /** A slot granted, renewed or ended these leases. */
  leases: [ids: bigint[]];
  /** A slot held this encoded `LeaseTimes`. */
  leaseTimes: [times: Buffer];
  /** A slot changed these logs. */
  logs: [names: string[]];
  /** Users or roles may have changed. It comes before anything that the next command writes can be seen. */
  rights: [];
  /** A snapshot or a restore brought other contents, or the history broke. */
  replaced: [];
  /** Follows `replaced` if the history broke. */
  broke: [];
  /** A checkpoint was stored, in this much time. */
  checkpoint: [seconds: number];
}

/** The database as its watches and its housekeeping see it. They change it only through the log. */
export interface View extends EventEmitter<DatabaseEvents> {
  /** A snapshot or a restore replaces them, so do not keep them beyond a turn of the event loop. */
  readonly contents: Contents;
  readonly control: Readonly<Control>;
  /** While this holds the contents are incomplete, and nothing may be served from them. */
  readonly restoring: boolean;
  /** A slot is taking more than one turn. The contents show its commands that have finished, and others wait behind it. */
  readonly isMidSlot: boolean;
  readonly jobs: Jobs;
  readonly settings: DatabaseSettings;
  /** Its timers end when the database is closed. */
  readonly host: DatabaseHost;
  /** Encodes a command that the learner issues itself. Fails if the cluster lacks the level for it. */
  ownCommand(command: Command): Buffer;
}
