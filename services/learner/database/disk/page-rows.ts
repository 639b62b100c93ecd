import { type CheckedRow, checksumOf, type Disk } from './disk.js';
import type { Page } from './page-cache.js';

/** One sweep deletes no more rows than this. */
const SWEEP_ROWS = 1024;

/** The ids of the pages of a checkpoint: from `first`, and below `next`. */
export interface PageSpan {
  first: number;
  next: number;
}

/** From the file, and checked. */
export function readPage(disk: Disk, id: number): Buffer {
  return disk.verified(`page ${id}`, disk.get<CheckedRow>('SELECT checksum, data FROM pages WHERE id = ?', id));
}

/** Only inside `Disk.commit`. */
export function writePage(disk: Disk, page: Page): void {
  const data = (page.data as Buffer).subarray(0, page.length);
  disk.run('REPLACE INTO pages VALUES (?, ?, ?)', page.id, checksumOf(`page ${page.id}`, data), data);
}

/** Rows outside the span are pages that were cleaned, or written ahead of a checkpoint that never came. */
export function hasStrays(disk: Disk, { first, next }: PageSpan): boolean {
  const sql = 'SELECT EXISTS (SELECT 1 FROM pages WHERE id < ?) OR EXISTS (SELECT 1 FROM pages WHERE id >= ?) AS found';
  return disk.get<{ found: number }>(sql, first, next)?.found === 1;
}

/** Deletes about `budgetBytes` of them, since a deletion too passes through the write-ahead log. Only inside `Disk.commit`. */
export function sweepStrays(disk: Disk, { first, next }: PageSpan, budgetBytes: number): void {
  let left = budgetBytes;
  for (const [side, bound] of [['<', first] as const, ['>=', next] as const]) {
    const sql = `SELECT id, length(data) AS bytes FROM pages WHERE id ${side} ? ORDER BY id LIMIT ${SWEEP_ROWS}`;
    const rows = disk.all<{ id: number; bytes: number }>(sql, bound);
    let last: number | undefined;
    for (const { id, bytes } of rows) {
      if (left <= 0) break;
      left -= bytes;
      last = id;
    }
    if (last !== undefined) disk.run('DELETE FROM pages WHERE id BETWEEN ? AND ?', rows[0]?.id, last);
  }
}
