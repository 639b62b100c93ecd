import { lowerBound } from '../search.js';
import { type Version, type VersionTable, versionAt } from './version.js';

const MAX_LEAF_KEYS = 256;

/** etcd's way to name keys: an empty `rangeEnd` is `key` alone, and "\0" is everything from `key` on. */
export interface KeyRange {
  key: string;
  rangeEnd: string;
}

interface Leaf {
  keys: string[];
  /** The id of each key's newest version, which may be a deletion. */
  heads: number[];
  /** How many heads are not deletions. That has been so at every revision from `changedAt` on. */
  live: number;
  changedAt: number;
}

/**
 * The keys in order, as a B+ tree of two levels. Ready-made ordered maps cannot count a range at a revision without
 * visiting each key, and every page of a listing carries that count.
 */
export class KeyIndex {
  private readonly leaves: Leaf[] = [{ keys: [], heads: [], live: 0, changedAt: 0 }];
  /** Leaf i holds the keys up to and including `limits[i]`; the last leaf has no limit. */
  private readonly limits: string[] = [];
  /** Keys that exist now. */
  live = 0;

  constructor(private readonly versions: VersionTable) {}

  head(key: string): Version | undefined {
    const leaf = this.leaves[lowerBound(this.limits, key)] as Leaf;
    const at = lowerBound(leaf.keys, key);
    return leaf.keys[at] === key ? this.headAt(leaf, at) : undefined;
  }

  /** Replaces the key's head by what `make` gives for the present one, with a single search. */
  update(key: string, make: (head: Version | undefined) => Version): Version {
    const number = lowerBound(this.limits, key);
    const leaf = this.leaves[number] as Leaf;
    const at = lowerBound(leaf.keys, key);
    const before = leaf.keys[at] === key ? this.headAt(leaf, at) : undefined;
    const after = make(before);
    const change = liveness(after) - liveness(before);
    if (change !== 0) {
      leaf.live += change;
      this.live += change;
      leaf.changedAt = Math.max(leaf.changedAt, after.modRevision);
    }
    if (before !== undefined) {
      // All versions of a key share one string.
      after.key = leaf.keys[at] as string;
      leaf.heads[at] = after.id;
    } else {
      leaf.keys.splice(at, 0, key);
      leaf.heads.splice(at, 0, after.id);
      if (leaf.keys.length > MAX_LEAF_KEYS) this.split(number, leaf);
    }
    return after;
  }

  /** Forgets a key that is there. */
  remove(key: string): void {
    const number = lowerBound(this.limits, key);
    const leaf = this.leaves[number] as Leaf;
    const at = lowerBound(leaf.keys, key);
    const change = liveness(this.headAt(leaf, at));
    leaf.live -= change;
    this.live -= change;
    leaf.keys.splice(at, 1);
    leaf.heads.splice(at, 1);
    if (!this.mergeWithNext(number)) this.mergeWithNext(number - 1);
  }

  /** Visits the keys that existed at `revision`, until `visit` returns false. It must not change the index. */
  scan(range: KeyRange, revision: number, descending: boolean, visit: (version: Version) => boolean): void {
    if (range.rangeEnd === '') {
      const version = versionAt(this.head(range.key), revision);
      if (version !== undefined) visit(version);
      return;
    }
    this.eachLeaf(range, descending, (leaf, from, to) => {
      for (let step = 0; step < to - from; step++) {
        const version = versionAt(this.headAt(leaf, descending ? to - 1 - step : from + step), revision);
        if (version !== undefined && !visit(version)) return false;
      }
      return true;
    });
  }

  count(range: KeyRange, revision: number): number {
    if (range.rangeEnd === '') return liveness(versionAt(this.head(range.key), revision));
    let count = 0;
    this.eachLeaf(range, false, (leaf, from, to) => {
      if (to - from === leaf.keys.length && leaf.changedAt <= revision) count += leaf.live;
      else for (let at = from; at < to; at++) count += liveness(versionAt(this.headAt(leaf, at), revision));
      return true;
    });
    return count;
  }

  private headAt(leaf: Leaf, at: number): Version {
    return this.versions.get(leaf.heads[at] as number);
  }

  private eachLeaf(
    { key, rangeEnd }: KeyRange,
    descending: boolean,
    visit: (leaf: Leaf, from: number, to: number) => boolean,
  ): void {
    const endless = rangeEnd === '\0';
    const first = lowerBound(this.limits, key);
    const last = endless ? this.limits.length : lowerBound(this.limits, rangeEnd);
    for (let step = 0; step <= last - first; step++) {
      const number = descending ? last - step : first + step;
      const leaf = this.leaves[number] as Leaf;
      const from = number === first ? lowerBound(leaf.keys, key) : 0;
      const to = number === last && !endless ? lowerBound(leaf.keys, rangeEnd) : leaf.keys.length;
      if (from < to && !visit(leaf, from, to)) return;
    }
  }

  private split(number: number, leaf: Leaf): void {
    const half = leaf.keys.length >>> 1;
    const part = (from: number, to?: number): Leaf => {
      const heads = leaf.heads.slice(from, to);
      const live = heads.reduce((sum, head) => sum + liveness(this.versions.get(head)), 0);
      return { keys: leaf.keys.slice(from, to), heads, live, changedAt: leaf.changedAt };
    };
    this.leaves.splice(number, 1, part(0, half), part(half));
    this.limits.splice(number, 0, leaf.keys[half - 1] as string);
  }

  private mergeWithNext(number: number): boolean {
    const leaf = this.leaves[number];
    const next = this.leaves[number + 1];
    if (leaf === undefined || next === undefined) return false;
    const eitherEmpty = leaf.keys.length === 0 || next.keys.length === 0;
    if (!eitherEmpty && leaf.keys.length + next.keys.length > MAX_LEAF_KEYS / 2) return false;
    this.leaves.splice(number, 2, {
      keys: leaf.keys.concat(next.keys),
      heads: leaf.heads.concat(next.heads),
      live: leaf.live + next.live,
      changedAt: Math.max(leaf.changedAt, next.changedAt),
    });
    this.limits.splice(number, 1);
    return true;
  }
}

function liveness(version: Version | undefined): number {
  return version === undefined || version.deleted ? 0 : 1;
}
