import Sqlite from 'better-sqlite3';
import type { DatabaseFormat } from '../../../lib/runtime/database.js';
import type { Space, Volume } from '../../../services/learner/database/disk/volume.js';

const TOTAL_BYTES = 2 ** 40;
/** An empty file. Copying it is cheaper than creating the tables again. */
let template: Buffer | undefined;

/** The files of a volume at one moment. */
export type VolumeImage = ReadonlyMap<string, Buffer>;

/** SQLite files in memory. What is committed outlasts a close, as on a disk. */
export class MemoryVolume implements Volume {
  /** While true, a checkpoint fails at its last write, as SQLite does on a full disk. */
  isFull = false;
  private readonly files = new Map<string, Sqlite.Database>();

  constructor(
    readonly path: string,
    image: VolumeImage = new Map(),
  ) {
    for (const [file, bytes] of image) this.load(file, bytes);
  }

  open(file: string, format: DatabaseFormat): Sqlite.Database {
    template ??= emptyFile(format);
    return this.files.get(file) ?? this.load(file, template);
  }

  close(): void {}

  rename(from: string, to: string): void {
    const db = this.files.get(from);
    if (db === undefined) throw new Error(`${this.path} has no file ${from}`);
    this.remove(to);
    this.files.delete(from);
    this.files.set(to, db);
  }

  remove(file: string): void {
    this.files.get(file)?.close();
    this.files.delete(file);
  }

  bytesOf(): number {
    return 0;
  }

  space(): Space {
    return { freeBytes: this.isFull ? 0 : TOTAL_BYTES, totalBytes: TOTAL_BYTES };
  }

  image(): VolumeImage {
    return new Map([...this.files].map(([file, db]) => [file, db.serialize()]));
  }

  /** Frees SQLite's memory, which the garbage collector does not see. */
  erase(): void {
    for (const file of [...this.files.keys()]) this.remove(file);
  }

  private load(file: string, bytes: Buffer): Sqlite.Database {
    const db = new Sqlite(bytes);
    db.function('check_room', () => {
      if (this.isFull) throw new Sqlite.SqliteError('database or disk is full', 'SQLITE_FULL');
    });
    for (const change of ['INSERT', 'UPDATE']) {
      db.exec(`CREATE TEMP TRIGGER on_${change} BEFORE ${change} ON records WHEN new.kind = 'meta'
        BEGIN SELECT check_room(); END`);
    }
    this.files.set(file, db);
    return db;
  }
}

function emptyFile(format: DatabaseFormat): Buffer {
  const db = new Sqlite(':memory:');
  db.exec('PRAGMA auto_vacuum = INCREMENTAL; PRAGMA user_version = 1');
  format.create(db);
  const bytes = db.serialize();
  db.close();
  return bytes;
}
