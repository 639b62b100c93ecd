import { crc32 } from 'node:zlib';
import Sqlite from 'better-sqlite3';
import { damageIn } from '../../../../lib/runtime/damage.js';
import { type DatabaseFormat, raiseFormat } from '../../../../lib/runtime/database.js';
import { reserveOf, type Volume } from './volume.js';

const SQLITE_PAGE_BYTES = 16 * 1024;
const SHRINK_STEP_PAGES = 128;
/** With less than this to spare, each commit is checked against the free space. */
const TIGHT_BYTES = 128 * 1024 * 1024;
/** The file never grows into this. A commit that leads to more room may take half. */
const MAX_FLOOR_BYTES = 8 * 1024 * 1024;
const MAX_SQLITE_PAGES = 0xffff_fffe;
const AUTO_VACUUM_INCREMENTAL = 2;

export const NEWEST_FORMAT = 2;

const FORMAT: DatabaseFormat = {
  kind: 'learner',
  applicationId: 0x53_59_4e_4c, // "SYNL"
  version: NEWEST_FORMAT,
  pageSizeBytes: SQLITE_PAGE_BYTES,
  create: (db) =>
    db.exec(`
      CREATE TABLE records (kind TEXT NOT NULL, name TEXT NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (kind, name));
      CREATE TABLE pages (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, data BLOB NOT NULL);
      CREATE TABLE chunks (log INTEGER NOT NULL, next INTEGER NOT NULL, position INTEGER NOT NULL,
        checksum INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (log, next));`),
};

/** The format version of a learner's file, and of its snapshots, at a feature level. */
export function formatAt(level: number): number {
  return level < 2 ? 1 : 2;
}

/** Stored data is missing or is not what was written. */
export class DamageError extends Error {
  constructor(path: string, what: string) {
    super(
      `${path} is damaged: ${what}. Stop this learner, move its data folder aside and keep it. Started on an empty one, it copies the state from another learner if one has it`,
    );
  }
}

export interface CheckedRow {
  checksum: number;
  data: Buffer;
}

/** `label` names the row, so that good data under the wrong key fails too. */
export function checksumOf(label: string, data: Buffer): number {
  const seed = crc32(label);
  return data.length === 0 ? seed : crc32(data, seed);
}

/** A learner's SQLite file. */
export class Disk {
  private db: Sqlite.Database;
  private readonly statements = new Map<string, Sqlite.Statement>();
  /** The room that deleting all of its contents would take. Nothing else may use it. */
  deletionBytes = (): number => 0;

  constructor(
    readonly volume: Volume,
    private file: string,
  ) {
    this.db = this.guard(() => open(volume, file));
  }

  run(sql: string, ...values: unknown[]): number {
    return this.guard(() => this.prepare(sql).run(...values).changes);
  }

  get<Row>(sql: string, ...values: unknown[]): Row | undefined {
    return this.guard(() => this.prepare(sql).get(...values) as Row | undefined);
  }

  all<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.guard(() => this.prepare(sql).all(...values) as Row[]);
  }

  /** The row's data, if it is what was written under this label. */
  verified(label: string, row: CheckedRow | undefined): Buffer {
    if (row === undefined) throw this.damage(`${label} is missing`);
    if (!Buffer.isBuffer(row.data) || checksumOf(label, row.data) !== row.checksum) {
      throw this.damage(`${label} fails its checksum`);
    }
    return row.data;
  }

  damage(what: string): DamageError {
    return new DamageError(`${this.volume.path}/${this.file}`, what);
  }

  /**
   * Runs `write`, which adds about `expectedBytes`, as one synced transaction. Returns false, with nothing written, if
   * the disk is full. `makesRoom`: it frees rows, or lets later ones do so.
   */
  commit(write: () => void, expectedBytes = 0, makesRoom = false): boolean {
    const tight = this.freeBytes < 2 * expectedBytes + TIGHT_BYTES + this.deletionBytes();
    if (tight) this.limitGrowth(expectedBytes, makesRoom);
    const done = this.unlessFull(() => {
      this.run('BEGIN IMMEDIATE');
      write();
      this.run('COMMIT');
    });
    if (tight) {
      this.db.pragma(`max_page_count = ${MAX_SQLITE_PAGES}`);
      this.unlessFull(() => this.emptyWal());
    }
    return done;
  }

  /** Call it inside `commit`. */
  raiseFormat(version: number): void {
    raiseFormat(this.db, version);
  }

  get bytes(): number {
    return this.volume.bytesOf(this.file);
  }

  /** Space inside the file that deleted rows left. */
  get unusedBytes(): number {
    return (this.get<{ freelist_count: number }>('PRAGMA freelist_count')?.freelist_count ?? 0) * SQLITE_PAGE_BYTES;
  }

  get freeBytes(): number {
    return this.volume.space().freeBytes;
  }

  /** Deleting needs room too, so growth has to stop before the file system is full. */
  get nearlyFull(): boolean {
    const { freeBytes, totalBytes } = this.volume.space();
    return freeBytes < reserveOf(totalBytes) + this.deletionBytes();
  }

  /** Hands a bounded part of the unused space back to the file system. */
  shrink(): void {
    // Each page that moves passes through the write-ahead log.
    const pages = Math.max(1, Math.min(SHRINK_STEP_PAGES, Math.floor(this.freeBytes / 4 / SQLITE_PAGE_BYTES)));
    const done = this.commit(() => this.db.exec(`PRAGMA incremental_vacuum(${pages})`));
    if (done) this.unlessFull(() => this.emptyWal());
  }

  /** Moves everything into the main file, which is then complete by itself. */
  emptyWal(): void {
    this.db.pragma('wal_checkpoint(TRUNCATE)');
  }

  /** Takes the place of `other`, which is closed. After a crash the path holds one of the two, whole. */
  replace(other: Disk): void {
    this.close();
    other.close();
    this.volume.rename(this.file, other.file);
    this.file = other.file;
    this.db = open(this.volume, this.file);
  }

  close(): void {
    this.statements.clear();
    this.volume.close(this.db);
  }

  remove(): void {
    this.close();
    this.volume.remove(this.file);
  }

  /**
   * New pages go to the write-ahead log and then into the file, so for a moment they need their room twice. A commit
   * that fitted only once would leave a log that can be neither emptied nor extended, and not even a deletion could be
   * stored again.
   */
  private limitGrowth(expectedBytes: number, makesRoom: boolean): void {
    this.unlessFull(() => this.emptyWal());
    const { freeBytes, totalBytes } = this.volume.space();
    const floorBytes = Math.min(MAX_FLOOR_BYTES, totalBytes / 16);
    const spareBytes = freeBytes - expectedBytes - (makesRoom ? floorBytes / 2 : floorBytes + this.deletionBytes());
    // The floor, and half of the rest, stay for the pages that change in place.
    const growth = Math.max(0, Math.floor(spareBytes / 2 / SQLITE_PAGE_BYTES));
    this.db.pragma(`max_page_count = ${Number(this.db.pragma('page_count', { simple: true })) + growth}`);
  }

  private unlessFull(act: () => void): boolean {
    try {
      act();
      return true;
    } catch (error) {
      if (this.db.inTransaction) this.run('ROLLBACK');
      if (error instanceof Sqlite.SqliteError && error.code === 'SQLITE_FULL') return false;
      throw error;
    }
  }

  private prepare(sql: string): Sqlite.Statement {
    const statement = this.statements.get(sql) ?? this.db.prepare(sql);
    this.statements.set(sql, statement);
    return statement;
  }

  private guard<T>(use: () => T): T {
    try {
      return use();
    } catch (error) {
      const damage = damageIn(error);
      throw damage === undefined ? error : this.damage(damage);
    }
  }
}

function open(volume: Volume, file: string): Sqlite.Database {
  const db = volume.open(file, FORMAT);
  if (db.pragma('auto_vacuum', { simple: true }) !== AUTO_VACUUM_INCREMENTAL) {
    // The setting takes effect by a rewrite, which costs nothing while the file is new.
    db.exec('PRAGMA auto_vacuum = INCREMENTAL; VACUUM');
  }
  // Values have their own cache. The log is folded into the file at 4 MiB, which keeps each pause short.
  db.exec('PRAGMA cache_size = -4096; PRAGMA wal_autocheckpoint = 256; PRAGMA journal_size_limit = 16777216');
  return db;
}
