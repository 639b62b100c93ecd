import { EventEmitter } from 'node:events';
import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import type { WireWriter } from '../../../lib/public/wire-writer.js';
import type { Logger } from '../../../lib/runtime/log.js';
import { RpcError } from '../../../lib/runtime/rpc-error.js';
import { onBeatMs } from '../../../lib/runtime/timers.js';
import type { Machine } from '../core/machine.js';
import { errorResult, isKnown } from './commands/envelope.js';
import type { Contents } from './contents.js';
import type { Alarm, Control } from './control/control.js';
import { DamageError, Disk, removeDatabase } from './disk/disk.js';
import { HashTrail, type SlotHash } from './health/hash-trail.js';
import { LocalAlarms } from './health/local-alarms.js';
import { StateMachine } from './state-machine.js';

const TIDY_INTERVAL_MS = 100;
/** With nothing to tidy, the file system is still looked at this often. */
const RESTING_INTERVAL_MS = 1000;
/** A learner whose disk is full goes on in memory up to here, and then stops. */
const MAX_UNSAVED_BYTES = 256 * 1024 * 1024;
const MIN_SHRINK_BYTES = 32 * 1024 * 1024;
const NO_RECORDS: ReadonlyMap<string, Buffer | null> = new Map();

export interface StateOptions {
  folder: string;
  /** This learner's name, for its alarms. */
  name: string;
  /** Memory for the values of keys; the rest are read from disk. */
  cacheBytes: number;
  log: Logger;
}

/** Listeners run inside the applying of a slot, so they must be quick and must not throw. */
export interface StateEvents {
  /** A slot raised the revision. Read what changed from `contents.keys.history`. */
  keys: [];
  /** A slot granted, renewed or ended these leases. */
  leases: [ids: bigint[]];
  /** A slot held this encoded `LeaseTimes`. */
  leaseTimes: [times: Buffer];
  /** A slot changed these logs. */
  logs: [names: string[]];
  /** A snapshot or a restore brought other contents. */
  replaced: [];
  /** A checkpoint was stored, in this much time. */
  checkpoint: [seconds: number];
}

/** A learner's state in its data folder: the machine that consensus drives, and what goes on around it. */
export class LearnerState extends EventEmitter<StateEvents> implements Machine {
  /** A snapshot replaces it, so do not keep it. */
  machine: StateMachine;
  /** Where a snapshot is built until it is whole. */
  readonly incomingPath: string;
  readonly localAlarms: LocalAlarms;
  private trail: HashTrail;
  private timer: NodeJS.Timeout | undefined;
  private announcedRevision: number;
  private wasRestoring: boolean;
  private checkpointFailed = false;
  private checkpointedLately = false;
  /** What went wrong in the background. The next checkpoint throws it, which stops the learner. */
  private failure: unknown;

  constructor(readonly options: StateOptions) {
    super();
    this.setMaxListeners(0);
    const disk = new Disk(join(options.folder, 'learner.db'));
    try {
      this.incomingPath = join(options.folder, 'incoming.db');
      removeDatabase(this.incomingPath);
      this.machine = new StateMachine(disk, options.cacheBytes);
    } catch (error) {
      disk.close();
      throw error;
    }
    this.localAlarms = new LocalAlarms(options.name, options.log);
    this.trail = new HashTrail(this.machine.position);
    this.announcedRevision = this.contents.keys.revision;
    this.wasRestoring = this.restoring;
    this.tidyAfter(TIDY_INTERVAL_MS);
  }

  /** A snapshot or a restore replaces them, so do not keep them beyond a turn of the event loop. */
  get contents(): Contents {
    return this.machine.contents;
  }

  get control(): Readonly<Control> {
    return this.machine.position.control;
  }

  /** While this holds the contents are incomplete, and nothing may be served from them. */
  get restoring(): boolean {
    return this.control.restore !== undefined;
  }

  get diskBytes(): number {
    return this.machine.disk.bytes;
  }

  apply(command: Buffer, slot: number, results: WireWriter): void {
    this.machine.apply(command, slot, results);
  }

  knows(command: Buffer): boolean {
    return isKnown(command);
  }

  enterLevel(level: number): void {
    this.machine.enterLevel(level);
  }

  endSlot(slot: number): void {
    this.machine.endSlot(slot);
    this.trail.add(slot, this.machine.position.hash);
    const { keys, leases, logs } = this.contents;
    const changedLeases = leases.takeChanged();
    const changedLogs = logs.takeChanged();
    if (this.restoring) {
      this.wasRestoring = true;
    } else if (this.wasRestoring) {
      this.announceReplacement();
    } else {
      if (changedLeases.length > 0) this.emit('leases', changedLeases);
      for (const times of leases.takeTimes()) this.emit('leaseTimes', times);
      if (changedLogs.length > 0) this.emit('logs', changedLogs);
      if (keys.revision !== this.announcedRevision) this.emit('keys');
      this.announcedRevision = keys.revision;
    }
  }

  carryRegister(name: string, value: Buffer): void {
    this.contents.registers.add(name, value);
  }

  register(name: string): Buffer | undefined {
    return this.contents.registers.get(name);
  }

  checkpoint(slot: number, records: ReadonlyMap<string, Buffer | null>): boolean {
    if (this.failure !== undefined) throw this.failure;
    const started = performance.now();
    this.tidy();
    const done = this.machine.checkpoint(slot, records);
    this.checkpointedLately = true;
    this.checkpointFailed = !done;
    if (done) this.emit('checkpoint', (performance.now() - started) / 1000);
    this.localAlarms.setDiskFull(!done || this.machine.disk.nearlyFull);
    if (!done && this.contents.unsavedBytes > MAX_UNSAVED_BYTES) {
      throw new Error(`the disk of ${this.options.folder} is full: make room, and start the learner again`);
    }
    return done;
  }

  stored(): { slot: number; records: Map<string, Buffer> } {
    return { slot: this.machine.storedSlot, records: this.machine.storedRecords() };
  }

  /** The encoded result of a command that only reads, from the state as it is now. */
  read(command: Buffer): Buffer {
    try {
      return this.machine.read(command);
    } catch (error) {
      const explained = this.explain(error);
      if (explained instanceof RpcError) return errorResult(explained);
      throw error;
    }
  }

  /** Turns damage that a read came upon into an alarm and an error for the client. Other errors stay as they are. */
  explain(error: unknown): unknown {
    if (!(error instanceof DamageError)) return error;
    this.localAlarms.setDamage(error.message);
    return new RpcError(status.DATA_LOSS, `the data of learner ${this.options.name} is damaged: ask another learner`);
  }

  /** Those raised through the log, those of the quotas, and this learner's own. */
  alarms(): Alarm[] {
    const { keyQuotaBytes, logQuotaBytes, alarms } = this.control;
    const reasons: string[] = [];
    if (this.contents.keyBytes >= keyQuotaBytes) {
      reasons.push(`keys have used up their ${keyQuotaBytes} bytes: delete some and compact, or raise --key-quota`);
    }
    if (this.contents.logBytes >= logQuotaBytes) {
      reasons.push(`logs and registers have used up their ${logQuotaBytes} bytes: trim logs, or raise --log-quota`);
    }
    const quotas = reasons.map((reason): Alarm => ({ kind: 'no_space', learner: '', reason }));
    return [...alarms, ...quotas, ...this.localAlarms.list()];
  }

  /** At most nine recent running hashes, to send to the other learners. */
  hashes(): SlotHash[] {
    return this.trail.sample();
  }

  /** Raises an alarm if another learner's hashes differ from ours, and clears it once they agree again. */
  checkHashes(peer: string, hashes: readonly SlotHash[]): void {
    const verdict = this.trail.compare(hashes);
    if (verdict !== undefined) this.localAlarms.setDivergence(peer, verdict.equal ? undefined : verdict.slot);
  }

  /** Swaps in a machine that was built at `incomingPath` and has a checkpoint. */
  install(incoming: StateMachine): void {
    this.contents.retired = true;
    incoming.disk.replace(this.machine.disk);
    this.machine = incoming;
    this.trail = new HashTrail(incoming.position);
    this.checkpointFailed = false;
    this.localAlarms.setDamage(undefined);
    this.announceReplacement();
  }

  /** Without a checkpoint: what was applied since the last one is learned again after a restart. */
  close(): void {
    clearTimeout(this.timer);
    this.contents.retired = true;
    this.machine.disk.close();
  }

  private announceReplacement(): void {
    this.wasRestoring = false;
    this.announcedRevision = this.contents.keys.revision;
    this.emit('replaced');
  }

  private tidy(): void {
    try {
      // Copies would only add to what does not fit.
      this.contents.tidy(!this.checkpointFailed);
    } catch (error) {
      if (this.explain(error) === error) throw error;
    }
  }

  private tidyAfter(ms: number): void {
    this.timer = setTimeout(() => this.tidyInBackground(), onBeatMs(ms)).unref();
  }

  /** Under load each checkpoint tidies. This carries on when there are none. */
  private tidyInBackground(): void {
    const { machine, localAlarms, checkpointedLately } = this;
    const { disk, storedSlot } = machine;
    try {
      // With slots applied since, a checkpoint would need the core's records too.
      const idle = !checkpointedLately && machine.position.slot === storedSlot;
      const due = this.checkpointFailed || (this.contents.needsTidying && !localAlarms.damaged);
      if (idle && due) this.checkpoint(storedSlot, NO_RECORDS);
      this.checkpointedLately = false;
      localAlarms.setDiskFull(this.checkpointFailed || disk.nearlyFull);
      const slack = localAlarms.diskFull ? 0 : Math.max(MIN_SHRINK_BYTES, disk.bytes / 3);
      const shrinks = disk.unusedBytes > slack;
      if (shrinks) disk.shrink();
      this.tidyAfter(due || shrinks || localAlarms.diskFull ? TIDY_INTERVAL_MS : RESTING_INTERVAL_MS);
    } catch (error) {
      this.options.log.error({ err: error }, 'the disk failed');
      this.failure = error;
    }
  }
}
