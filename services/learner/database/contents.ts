import { etcdError } from '../../../lib/public/errors.js';
import { Code, RpcError } from '../../../lib/runtime/rpc-error.js';
import type { Pace, Work } from '../core/work.js';
import type { Disk } from './disk/disk.js';
import { KeySpace, type StoredKeys } from './keys/key-space.js';
import { Leases } from './leases/leases.js';
import { Logs, type StoredLogs } from './logs/logs.js';
import { Registers } from './registers.js';
import { Users } from './users/users.js';

/** One step of tidying does about this much of each. */
const STEP = { changes: 2048, cleanBytes: 512 * 1024, squeezeBytes: 16 * 1024 * 1024 };
const MUCH_UNSAVED = { bytes: 8 * 1024 * 1024, rows: 2048 };
/** What a checkpoint deletes beyond what it writes. */
const SWEEP_BYTES = 2 * 1024 * 1024;

/** Keeps the keys readable for a reader that takes many turns, at every revision that was readable when it began. */
export interface Hold {
  /** Call it after each pause. It fails if they are gone all the same. */
  check(): void;
  release(): void;
}

/** What a checkpoint notes about the contents, to load them again and to notice if a row is gone. */
export interface StoredContents extends StoredKeys {
  leases: number;
  logs: StoredLogs;
  registers: number;
  users?: number | undefined;
}

const EMPTY: StoredContents = {
  revision: 1,
  compacted: -1,
  pages: { first: 1, next: 1 },
  leases: 0,
  logs: { records: 0, nextId: 1 },
  registers: 0,
};

/** What clients have stored: all that a backup holds. */
export class Contents {
  readonly keys: KeySpace;
  readonly leases: Leases;
  readonly logs: Logs;
  readonly registers: Registers;
  readonly users: Users;
  /** While a slow reader holds a pin, no version is pruned or moved, or no trimmed chunk deleted. */
  private readonly pins = { keys: 0, logs: 0 };
  /** The disk still holds the rows of other contents. */
  private mustWipe: boolean;
  /** Other contents have taken the place of these, so a slow reader has to give up. */
  retired = false;

  /** With `stored`, call `load` next. Without it the contents start empty, whatever the disk holds. */
  constructor(
    private readonly disk: Disk,
    cacheBytes: number,
    private readonly stored?: StoredContents,
  ) {
    this.leases = new Leases(disk);
    this.keys = new KeySpace(disk, cacheBytes, stored ?? EMPTY, this.leases);
    this.logs = new Logs(disk);
    this.registers = new Registers(disk);
    this.users = new Users(disk);
    this.mustWipe = stored === undefined;
    disk.deletionBytes = (): number => this.keys.deletionBytes;
  }

  *load(pace: Pace): Work {
    const { stored } = this;
    if (stored === undefined) return;
    yield* this.leases.load(stored.leases, pace);
    yield* this.keys.load(pace);
    yield* this.logs.load(stored.logs, pace);
    yield* this.registers.load(stored.registers, pace);
    this.users.load(stored.users ?? 0);
  }

  /** What counts against the keys' quota. */
  get keyBytes(): number {
    return this.keys.bytes + this.leases.bytes;
  }

  /** What counts against the logs' quota. */
  get logBytes(): number {
    return this.logs.bytes + this.registers.bytes;
  }

  /** Whether they hold a lease or a log, or ever held a key. */
  get everUsed(): boolean {
    return this.keys.revision > 1 || this.leases.size > 0 || this.logs.size > 0;
  }

  /** A summary that nearly any change alters. Snapshots state it, so its form is part of their format. */
  get totals(): string {
    const { keys, leases, logs } = this;
    const totals = [keys.revision, keys.size, this.keyBytes, leases.size, logs.size, this.logBytes];
    return totals.concat(this.users.encoded?.checksum ?? []).join(' ');
  }

  /** About what they take in memory, besides the cache of pages. */
  get memoryBytes(): number {
    return this.keys.memoryBytes + this.leases.bytes;
  }

  get unsavedBytes(): number {
    return this.keys.pages.unsavedBytes + this.logs.unsavedBytes;
  }

  get hasMuchUnsaved(): boolean {
    const rows = this.leases.unsavedRows + this.logs.unsavedRows + this.registers.unsavedRows;
    return this.unsavedBytes >= MUCH_UNSAVED.bytes || rows >= MUCH_UNSAVED.rows;
  }

  /** Keeps the keys or the logs readable as they are now, until the returned function is first called. */
  pin(what: 'keys' | 'logs'): () => void {
    let held = true;
    this.pins[what]++;
    return () => {
      if (held) this.pins[what]--;
      held = false;
    };
  }

  hold(): Hold {
    const { history } = this.keys;
    const { compacted } = history;
    const check = (): void => {
      if (this.retired) throw new RpcError(Code.UNAVAILABLE, "the learner's state was replaced meanwhile");
      if (history.intactFrom > compacted) throw etcdError('compacted');
    };
    return { check, release: history.hold(compacted) };
  }

  /** Whether there are rows to delete, or `tidy` has something to do. */
  needsTidying(isCramped = false): boolean {
    if (this.keys.pages.freesRows || (this.pins.logs === 0 && this.logs.needsSweeping)) return true;
    return this.canTidy(isCramped);
  }

  canTidy(isCramped = false): boolean {
    const { history, pages, isWriting } = this.keys;
    if (this.pins.keys > 0 || isWriting || this.retired) return false;
    return history.needsPruning || pages.needsCleaning(isCramped);
  }

  /** One short step of freeing what compaction left. On a full disk, `roomBytes` is how much it may copy. */
  tidy(roomBytes?: number): void {
    if (this.pins.keys > 0 || this.keys.isWriting) return;
    const { keys } = this;
    keys.prune(STEP.changes);
    // What is about to be pruned need not be copied.
    if (!keys.history.needsPruning) keys.pages.clean(STEP.cleanBytes, roomBytes);
    if (roomBytes !== undefined) keys.squeeze(STEP.squeezeBytes);
  }

  /** Call it before `save`. Returns about how many bytes that will write. */
  prepareToSave(): number {
    if (this.pins.logs === 0) this.logs.dropTrimmed();
    return this.unsavedBytes;
  }

  /** Writes what changed, inside `Disk.commit`. Call `saved` with the result once that has succeeded. */
  save(): StoredContents {
    if (this.mustWipe) {
      this.disk.run('DELETE FROM pages');
      this.disk.run('DELETE FROM chunks');
      this.disk.run("DELETE FROM records WHERE kind IN ('lease', 'log', 'register', 'users')");
    }
    // These two delete as well, and so make room for the rest.
    const logs = this.logs.save(this.pins.logs > 0);
    const pages = this.keys.pages.save(Math.min(SWEEP_BYTES, this.disk.freeBytes / 8));
    this.leases.save();
    this.registers.save();
    return {
      revision: this.keys.revision,
      compacted: this.keys.history.compacted,
      gaps: this.keys.gaps.all.length > 0 ? this.keys.gaps.all : undefined,
      pages,
      leases: this.leases.size,
      logs,
      registers: this.registers.size,
      users: this.users.save(),
    };
  }

  saved(stored: StoredContents): void {
    this.mustWipe = false;
    this.leases.saved();
    this.registers.saved();
    this.users.saved();
    this.keys.pages.saved(stored.pages);
    this.logs.saved(stored.logs);
  }
}
