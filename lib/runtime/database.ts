import { existsSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import Database from 'better-sqlite3';
import { makeFolder, PRIVATE_FILE } from './files.js';
import { messageOf } from './rpc-error.js';

export interface DatabaseFormat {
  /** What the file is, for error messages. */
  kind: string;
  /** Stored in SQLite's header, so that one role never opens another's file. */
  applicationId: number;
  /** The newest that this release opens. A file's own is its `user_version`, which starts at 1: see `raiseFormat`. */
  version: number;
  pageSizeBytes: number;
  /** Creates the tables of a new file. */
  create(db: Database.Database): void;
}

const SYNCHRONOUS_FULL = 2;
const FIRST_VERSION = 1;

/** Opens or creates a database whose every commit is synced, and keeps other processes out until it is closed. */
export function openDatabase(path: string, format: DatabaseFormat): Database.Database {
  let db: Database.Database | undefined;
  try {
    makeFolder(dirname(path));
    // SQLite gives its log the mode of this file. Closing one that exists would drop this process's locks on it.
    if (!existsSync(path)) writeFileSync(path, '', { ...PRIVATE_FILE, flag: 'a' });
    db = new Database(path, { timeout: 0 });
    // The operating system drops this lock with the process, so a crash leaves none behind.
    db.pragma('locking_mode = EXCLUSIVE');
    // The only writable folder may be the data folder.
    db.pragma('temp_store = MEMORY');
    const isNew = checkFormat(db, format);
    if (isNew) {
      db.pragma(`page_size = ${format.pageSizeBytes}`);
    }
    db.pragma('journal_mode = WAL');
    // In WAL mode the default is NORMAL, which does not sync a commit.
    db.pragma('synchronous = FULL');
    if (db.pragma('synchronous', { simple: true }) !== SYNCHRONOUS_FULL)
      throw new Error('SQLite will not sync commits');
    db.exec('BEGIN EXCLUSIVE');
    if (isNew) {
      db.pragma(`application_id = ${format.applicationId}`);
      db.pragma(`user_version = ${FIRST_VERSION}`);
      format.create(db);
    }
    db.exec('COMMIT');
    // A killed process may have left a commit that can be read but was never synced. This syncs it before it is used.
    db.pragma('wal_checkpoint(TRUNCATE)');
    return db;
  } catch (error) {
    db?.close();
    if (error instanceof Database.SqliteError && error.code === 'SQLITE_BUSY') {
      throw new Error(
        `the data folder ${dirname(path)} is in use by another process: stop it, or choose another --data`,
      );
    }
    throw new Error(`cannot open ${path}: ${messageOf(error)}`, { cause: error });
  }
}

export function formatOf(db: Database.Database): number {
  return db.pragma('user_version', { simple: true }) as number;
}

/**
 * Shuts out the releases that do not read `version`, and never lowers it. Call it inside the transaction that first
 * writes what they would misread, so that the two are stored together or not at all.
 */
export function raiseFormat(db: Database.Database, version: number): void {
  if (formatOf(db) < version) db.pragma(`user_version = ${version}`);
}

/** Returns whether the file is still empty. */
export function checkFormat(db: Database.Database, format: DatabaseFormat): boolean {
  if (db.prepare('SELECT count(*) FROM sqlite_schema').pluck().get() === 0) return true;
  if (db.pragma('application_id', { simple: true }) !== format.applicationId) {
    throw new Error(`it is not a Synod ${format.kind} file`);
  }
  const version = formatOf(db);
  if (version < FIRST_VERSION) throw new Error(`it has format version ${version}, which no release writes`);
  if (version > format.version) {
    throw new Error(
      `it has format version ${version} and this release reads up to version ${format.version}: run a newer Synod`,
    );
  }
  return false;
}
