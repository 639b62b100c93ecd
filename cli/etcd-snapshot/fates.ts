import { hash, randomUUID } from 'node:crypto';
import type { Change } from './records.js';

/** What later changes of the same key made of a change. */
export const FATE = {
  /** There is none. */
  latest: 0,
  /** It is history. */
  replaced: 1,
  /** A compaction covers it. etcd removes these in the background, so a snapshot may still hold them. */
  compacted: 2,
} as const;

/** The table for this many takes 61 MiB. More keys than that are taken in shares, with a pass over the file for each. */
const CHANGES_PER_PASS = 3_000_000;
/** A row is 96 bits of a key's hash, and then 1 more than the index of the key's last change so far. */
const ROW_WORDS = 4;
const LAST = 3;

/** The fate of each of `count` changes, which are in the order made. It takes one byte for each, and keeps no key. */
export function findFates(
  changes: () => Iterable<Change>,
  count: number,
  compactedRevision: number,
  changesPerPass = CHANGES_PER_PASS,
): Uint8Array {
  const fates = new Uint8Array(count);
  const passes = Math.ceil(count / changesPerPass);
  // With the salt, no choice of keys fills one share more than chance does.
  const salt = randomUUID();
  const table = new Uint32Array((Math.ceil((Math.min(count, changesPerPass) * 4) / 3) + 1024) * ROW_WORDS);
  for (let pass = 0; pass < passes; pass++) {
    table.fill(0);
    let index = -1;
    let beforeCompaction = 0;
    for (const { key, modRevision, version } of changes()) {
      index++;
      if (modRevision < compactedRevision) beforeCompaction++;
      const digest = hash('sha256', salt + key, 'buffer');
      if (digest.readUInt32LE(12) % passes !== pass) continue;
      const row = rowOf(table, digest);
      const previous = (table[row + LAST] as number) - 1;
      table[row + LAST] = index + 1;
      // The changes of the compacted revision itself stay, because a watch may start there.
      if (modRevision < compactedRevision && version === 0) fates[index] = FATE.compacted;
      if (previous < 0 || fates[previous] === FATE.compacted) continue;
      const covered = previous < beforeCompaction && modRevision <= compactedRevision;
      fates[previous] = covered ? FATE.compacted : FATE.replaced;
    }
  }
  return fates;
}

/** Finds the row of a digest, or claims the next empty one. */
function rowOf(table: Uint32Array, digest: Buffer): number {
  const [a, b, c] = [digest.readUInt32LE(0), digest.readUInt32LE(4), digest.readUInt32LE(8)];
  let row = (digest.readUInt32LE(16) % (table.length / ROW_WORDS)) * ROW_WORDS;
  for (; table[row + LAST] !== 0; row = (row + ROW_WORDS) % table.length) {
    if (table[row] === a && table[row + 1] === b && table[row + 2] === c) return row;
  }
  table.set([a, b, c], row);
  return row;
}
