import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import Database from 'better-sqlite3';
import { checkFormat, type DatabaseFormat } from './database.js';
import { messageOf } from './rpc-error.js';

// Even a read-only connection to a database in WAL mode makes files beside it, and so fails on a read-only mount. It
// makes none if it keeps the log's index in memory. For that it wants an exclusive lock, which a file that is open for
// reading cannot get. So one connection reads without locks, and another does nothing but hold a shared one.

// better-sqlite3 reads this when it first opens a database. Only a URI can turn the locks off.
process.env.SQLITE_USE_URI = '1';

const WAL = { magic: 0x377f_0682, headerBytes: 32, frameHeaderBytes: 24, maxPageBytes: 65_536 } as const;

export interface Untouched {
  db: Database.Database;
  /** Until this is called, no service can start on the file. */
  close(): void;
}

/** Opens the database of a service that is stopped or was killed, and writes nothing in its folder. */
export function openUntouched(path: string, format: DatabaseFormat): Untouched {
  const opened: Database.Database[] = [];
  const close = (): void => {
    for (const db of opened.splice(0).reverse()) db.close();
  };
  const open = (query: string): Database.Database => {
    const db = new Database(`${pathToFileURL(path)}${query}`, { readonly: true, timeout: 0 });
    opened.push(db);
    return db.exec('PRAGMA locking_mode = EXCLUSIVE; PRAGMA temp_store = MEMORY');
  };
  try {
    // SQLite would delete the log of an empty file.
    if (statSync(path).size === 0) throw new Error('it is empty');
    lockShared(open(''));
    // Closing would delete a log that holds no commit. Without one the file is complete, and the log can be ignored.
    const db = open(holdsCommit(`${path}-wal`) ? '?vfs=unix-none' : '?immutable=1');
    if (checkFormat(db, format)) throw new Error('it is empty');
    return { db, close };
  } catch (error) {
    close();
    if (error instanceof Database.SqliteError && error.code === 'SQLITE_BUSY') {
      throw new Error(`the data folder ${dirname(path)} is in use by a running ${format.kind}`, { cause: error });
    }
    throw new Error(`cannot open ${path}: ${messageOf(error)}`, { cause: error });
  }
}

/** The read gets the shared lock, and then fails to get the exclusive one. The locking mode keeps what it has. */
function lockShared(db: Database.Database): void {
  try {
    db.pragma('schema_version');
  } catch (error) {
    if (!(error instanceof Database.SqliteError && error.code === 'SQLITE_IOERR_LOCK')) throw error;
  }
}

/** Whether a write-ahead log has a whole transaction: frames up to a commit, each with the salt and a good checksum. */
function holdsCommit(path: string): boolean {
  if (statSync(path, { throwIfNoEntry: false }) === undefined) return false;
  const file = openSync(path, 'r');
  try {
    const fill = (bytes: Buffer): boolean => readSync(file, bytes) === bytes.length;
    const header = Buffer.alloc(WAL.headerBytes);
    if (!fill(header) || (header.readUInt32BE(0) & ~1) !== WAL.magic) return false;
    const word = header.readUInt32BE(0) & 1 ? 'readUInt32BE' : 'readUInt32LE';
    let [first, second] = [0, 0];
    const sum = (bytes: Buffer): void => {
      for (let at = 0; at < bytes.length; at += 8) {
        first = (first + bytes[word](at) + second) >>> 0;
        second = (second + bytes[word](at + 4) + first) >>> 0;
      }
    };
    const sumIsAt = (bytes: Buffer, at: number): boolean =>
      bytes.readUInt32BE(at) === first && bytes.readUInt32BE(at + 4) === second;
    sum(header.subarray(0, 24));
    if (!sumIsAt(header, 24) || header.readUInt32BE(8) > WAL.maxPageBytes) return false;
    const frame = Buffer.alloc(WAL.frameHeaderBytes + header.readUInt32BE(8));
    while (fill(frame) && frame.subarray(8, 16).equals(header.subarray(16, 24))) {
      sum(frame.subarray(0, 8));
      sum(frame.subarray(WAL.frameHeaderBytes));
      if (!sumIsAt(frame, 16)) return false;
      // A commit states the size of the database.
      if (frame.readUInt32BE(4) > 0) return true;
    }
    return false;
  } finally {
    closeSync(file);
  }
}
