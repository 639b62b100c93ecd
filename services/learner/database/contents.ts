import type { Disk } from './disk/disk.js';
import { KeySpace, type StoredKeys } from './keys/key-space.js';
import { Leases } from './leases/leases.js';
import { Logs, type StoredLogs } from './logs/logs.js';
import { Registers } from './registers.js';
import { Users } from './users/users.js';

const MIN_PRUNE_CHANGES = 20_000;
const MIN_CLEAN_BYTES = 1024 * 1024;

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
  private changesAtTidy = 0;
  /** The disk still holds the rows of other contents. */
  private mustWipe: boolean;
  /** Other contents have taken the place of these, so a slow reader has to give up. */
  retired = false;

  /** Loads what is `stored`. Without it the contents start empty, whatever the disk holds. */
  constructor(
    private readonly disk: Disk,
    cacheBytes: number,
    stored?: StoredContents,
  ) {
    this.leases = new Leases(disk);
    this.keys = new KeySpace(disk, cacheBytes, stored ?? EMPTY, this.leases);
    this.logs = new Logs(disk);
    this.registers = new Registers(disk);
    this.users = new Users(disk);
    this.mustWipe = stored === undefined;
    if (stored === undefined) return;
    this.leases.load(stored.leases);
    this.keys.load();
    this.logs.load(stored.logs);
    this.registers.load(stored.registers);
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
    const totals = [keys.revision, keys.index.live, this.keyBytes, leases.size, logs.size, this.logBytes];
    return totals.concat(this.users.encoded?.checksum ?? []).join(' ');
  }

  get unsavedBytes(): number {
    return this.keys.pages.unsavedBytes + this.logs.unsavedBytes;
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

  get needsTidying(): boolean {
    const { history, pages } = this.keys;
    if (this.pins.logs === 0 && this.logs.needsSweeping) return true;
    return this.pins.keys === 0 && (history.needsPruning || pages.needsCleaning);
  }

  /** One bounded step of freeing what compaction left. It grows with the load, so that it cannot fall behind. */
  tidy(mayCopy = true): void {
    if (this.pins.keys > 0) return;
    const { history, pages } = this.keys;
    this.keys.prune(MIN_PRUNE_CHANGES + 2 * Math.max(0, history.length - this.changesAtTidy));
    this.changesAtTidy = history.length;
    pages.clean(MIN_CLEAN_BYTES + 3 * pages.unsavedBytes, mayCopy);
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
    const pages = this.keys.pages.save();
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
