import { close, existsSync, openSync, renameSync, rmSync, statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type Sqlite from 'better-sqlite3';
import { type DatabaseFormat, openDatabase } from '../../../../lib/runtime/database.js';
import { syncFolder } from '../../../../lib/runtime/files.js';

export const LEARNER_FILE = 'learner.db';
const MAX_RESERVE_BYTES = 256 * 1024 * 1024;

/** How much of its file system a learner wants free. */
export function reserveOf(totalBytes: number): number {
  return Math.min(MAX_RESERVE_BYTES, totalBytes / 8);
}

export interface Space {
  freeBytes: number;
  totalBytes: number;
}

/** Where the database keeps its SQLite files: a folder in production, memory in the simulator. */
export interface Volume {
  /** For messages. */
  readonly path: string;
  /** Creates the file if there is none. */
  open(file: string, format: DatabaseFormat): Sqlite.Database;
  close(db: Sqlite.Database): void;
  /** Both are closed. After a crash `to` is one of the two, whole. */
  rename(from: string, to: string): void;
  remove(file: string): void;
  bytesOf(file: string): number;
  space(): Space;
}

/** Freeing a large file takes long, and falls to whoever lets go of it last. Here that is another thread. */
function freeLater(path: string, unlink: () => void): void {
  const descriptor = existsSync(path) ? openSync(path, 'r') : undefined;
  try {
    unlink();
  } finally {
    if (descriptor !== undefined) close(descriptor, () => {});
  }
}

export class Folder implements Volume {
  constructor(readonly path: string) {}

  open(file: string, format: DatabaseFormat): Sqlite.Database {
    return openDatabase(join(this.path, file), format);
  }

  close(db: Sqlite.Database): void {
    db.close();
  }

  rename(from: string, to: string): void {
    const paths = [join(this.path, from), join(this.path, to)] as const;
    // SQLite would replay a leftover log into whichever file has the name.
    for (const path of paths) if (existsSync(`${path}-wal`)) throw new Error(`${path} could not be closed cleanly`);
    freeLater(paths[1], () => renameSync(...paths));
    syncFolder(this.path);
  }

  remove(file: string): void {
    for (const suffix of ['-wal', '-journal', '']) {
      const path = join(this.path, file + suffix);
      freeLater(path, () => rmSync(path, { force: true }));
    }
  }

  bytesOf(file: string): number {
    const size = (name: string): number => statSync(join(this.path, name), { throwIfNoEntry: false })?.size ?? 0;
    return size(file) + size(`${file}-wal`);
  }

  space(): Space {
    const { bavail, blocks, bsize } = statfsSync(this.path);
    // Some file systems do not tell.
    return { freeBytes: blocks > 0 ? bavail * bsize : Number.POSITIVE_INFINITY, totalBytes: blocks * bsize };
  }
}
