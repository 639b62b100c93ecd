import { randomBytes } from 'node:crypto';
import { appendFileSync, rmSync, statfsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type Database from 'better-sqlite3';
import { PRIVATE_FILE } from '../../lib/runtime/files.js';

const MIB = 1024 * 1024;
/** Learners are told to refuse writes once only this is left, or a quarter of a smaller file system. */
export const RESERVE_BYTES = 256 * MIB;
/** More than SQLite's log holds between two checkpoints. */
const BALLAST_BYTES = 12 * MIB;
/** Free pages below this are soon used again. */
const SLACK_BYTES = 32 * MIB;
const MEASURE_MS = 200;
const SHRINK_STEP_PAGES = 128;
/** SQLite rebuilds a file in memory. */
const MAX_REBUILT_BYTES = 128 * MIB;
const INCREMENTAL = 2;

const ballastOf = (path: string): string => join(dirname(path), 'acceptor.ballast');
const sizeOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.size ?? 0;

/** Opening the file takes room. If something else has filled the disk, the ballast gives that. */
export function makeRoomToOpen(path: string): void {
  if (sizeOf(ballastOf(path)) === 0) return;
  const { bavail, bsize } = statfsSync(dirname(path));
  if (bavail * bsize < BALLAST_BYTES) rmSync(ballastOf(path));
}

/** How much an acceptor's file may still grow, and the giving back of what it has freed. */
export class Space {
  private measured = { atMs: Number.NEGATIVE_INFINITY, freeBytes: 0, reserveBytes: 0, unusedBytes: 0, usedBytes: 0 };
  /** Since the last measurement. */
  private writtenBytes = 0;
  private isShrinking = false;

  constructor(
    private readonly db: Database.Database,
    private readonly path: string,
  ) {}

  /** See `AcceptorDisk`. */
  get roomBytes(): number {
    const freeBytes = this.freeBytes;
    return freeBytes + this.measured.unusedBytes - this.measured.reserveBytes;
  }

  /** A quarter of the reserve is kept for promises, trims and restarts. A value is written twice, first to SQLite's log. */
  hasRoomFor(bytes: number): boolean {
    return this.freeBytes - 2 * bytes > this.measured.reserveBytes / 4;
  }

  onWritten(bytes: number): void {
    this.writtenBytes += bytes;
  }

  /** Only a file that is rebuilt once can shrink. One that is too large for that now waits for a later start. */
  allowShrinking(): void {
    if (this.canShrink) return;
    const { usedBytes, freeBytes } = this.measure();
    if (usedBytes > MAX_REBUILT_BYTES || freeBytes < 2 * usedBytes + MIB) return;
    this.db.pragma(`auto_vacuum = ${INCREMENTAL}`);
    this.db.exec('VACUUM');
    this.db.pragma('wal_checkpoint(TRUNCATE)');
    this.measure();
  }

  /** Takes one short step, outside any transaction. Returns whether there is more to do. */
  tidy(): boolean {
    const { unusedBytes, usedBytes, freeBytes, reserveBytes } = this.measure();
    const wasShrinking = this.isShrinking;
    const slackBytes = wasShrinking ? 0 : Math.min(SLACK_BYTES, reserveBytes / 2);
    this.isShrinking = unusedBytes > slackBytes && this.canShrink;
    if (this.isShrinking) this.db.pragma(`incremental_vacuum(${SHRINK_STEP_PAGES})`);
    else if (wasShrinking) this.db.pragma('wal_checkpoint(TRUNCATE)');
    else if (
      freeBytes > reserveBytes + MIB &&
      sizeOf(ballastOf(this.path)) < Math.min(BALLAST_BYTES, MIB + usedBytes)
    ) {
      // Random, so that a file system that compresses keeps the room.
      appendFileSync(ballastOf(this.path), randomBytes(MIB), PRIVATE_FILE);
    }
    return this.isShrinking;
  }

  private get canShrink(): boolean {
    return this.count('auto_vacuum') === INCREMENTAL;
  }

  private get freeBytes(): number {
    if (performance.now() - this.measured.atMs > MEASURE_MS || (this.writtenBytes > MIB && !this.db.inTransaction))
      this.measure();
    return this.measured.freeBytes - 2 * this.writtenBytes;
  }

  private measure(): Space['measured'] {
    const { bavail, blocks, bsize } = statfsSync(dirname(this.path));
    const pageBytes = this.count('page_size');
    const [fileBytes, unusedBytes] = [this.count('page_count') * pageBytes, this.count('freelist_count') * pageBytes];
    // The file reaches that size only at the next checkpoint.
    const dueBytes = Math.max(0, fileBytes - sizeOf(this.path));
    this.writtenBytes = 0;
    this.measured = {
      atMs: performance.now(),
      freeBytes: bavail * bsize - dueBytes,
      reserveBytes: Math.min(RESERVE_BYTES, (blocks * bsize) / 4),
      unusedBytes,
      usedBytes: fileBytes - unusedBytes,
    };
    return this.measured;
  }

  private count(pragma: string): number {
    return this.db.pragma(pragma, { simple: true }) as number;
  }
}
