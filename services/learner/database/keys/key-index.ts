import type { Pace, Work } from '../../core/work.js';
import { lowerBound } from '../search.js';
import type { Version, VersionTable } from './version.js';

const MAX_LEAF_KEYS = 256;
/** A scan looks at so many keys at first, and then at twice as many each time. */
const FIRST_SCAN_KEYS = 16;

/** etcd's way to name keys: an empty `rangeEnd` is `key` alone, and "\0" is everything from `key` on. */
export interface KeyRange {
  key: string;
  rangeEnd: string;
}

interface Leaf {
  keys: string[];
  /** The id of each key's newest version, which may be a deletion. It is 0 only while loading. */
  heads: number[];
  /** How many heads are not deletions. That has been so at every revision from `changedAt` on. */
  live: number;
  changedAt: number;
  /** No head is newer. */
  newest: number;
}

/**
 * The keys in order, as a B+ tree of two levels. Ready-made ordered maps cannot count a range at a revision without
 * visiting each key, and every page of a listing carries that count.
 */
export class KeyIndex {
  private readonly leaves: Leaf[] = [{ keys: [], heads: [], live: 0, changedAt: 0, newest: 0 }];
  /** Leaf i holds the keys up to and including `limits[i]`; the last leaf has no limit. */
  private readonly limits: string[] = [];
  /** Where the last search ended. Whoever works through a range asks for the next key, and so needs none. */
  private number = 0;
  private at = 0;

  constructor(private readonly versions: VersionTable) {}

  /** What the key held at `revision`. */
  get(key: string, revision: number): Version | undefined {
    return this.versions.visibleAt(this.headId(key), revision);
  }

  head(key: string): Version | undefined {
    return this.versions.find(this.headId(key));
  }

  /** Replaces the key's head by what `make` gives for the present one, with a single search. */
  update(key: string, make: (head: Version | undefined) => Version): Version {
    const leaf = this.enter(key);
    const { at } = this;
    const before = this.versions.find(leaf.heads[at] as number);
    const after = make(before);
    const change = liveness(after) - liveness(before);
    if (change !== 0) {
      leaf.live += change;
      leaf.changedAt = Math.max(leaf.changedAt, after.modRevision);
    }
    leaf.newest = Math.max(leaf.newest, after.modRevision);
    // All versions of a key share one string.
    after.key = leaf.keys[at] as string;
    leaf.heads[at] = after.id;
    return after;
  }

  /** The string that the key's versions share. For loading: an `update` of the key must follow. */
  intern(key: string): string {
    return this.enter(key).keys[this.at] as string;
  }

  /** Forgets a key that is there. */
  remove(key: string): void {
    const leaf = this.seek(key);
    const { number, at } = this;
    const change = liveness(this.versions.find(leaf.heads[at] as number));
    leaf.live -= change;
    leaf.keys.splice(at, 1);
    leaf.heads.splice(at, 1);
    this.at--;
    if (!this.mergeWithNext(number)) this.mergeWithNext(number - 1);
  }

  /**
   * What each key held at `revision`, or nothing if it did not exist then: passing that key takes time too.
   * The index may change between steps, as long as the revision is not pruned.
   */
  *scan(range: KeyRange, revision: number, descending = false): Generator<Version | undefined, void, void> {
    if (range.rangeEnd === '') return yield this.get(range.key, revision);
    const rest = { key: range.key, rangeEnd: range.rangeEnd };
    for (let most = FIRST_SCAN_KEYS; ; most = Math.min(2 * most, MAX_LEAF_KEYS)) {
      const found: (Version | undefined)[] = [];
      this.eachLeaf(rest, descending, (leaf, from, to) => {
        let at = descending ? to : from - 1;
        for (let left = Math.min(most, to - from); left > 0; left--) {
          at += descending ? -1 : 1;
          found.push(this.versions.visibleAt(leaf.heads[at] as number, revision));
        }
        if (descending) rest.rangeEnd = leaf.keys[at] as string;
        else rest.key = `${leaf.keys[at]}\0`;
        return false;
      });
      if (found.length === 0) return;
      for (let at = 0; at < found.length; at++) yield found[at];
      // The least key there is, which as an end would mean none.
      if (descending && rest.rangeEnd === '\0') return;
    }
  }

  *count(range: KeyRange, revision: number, pace: Pace): Work<number> {
    if (range.rangeEnd === '') return liveness(this.get(range.key, revision));
    let count = 0;
    const rest = { key: range.key, rangeEnd: range.rangeEnd };
    const add = (leaf: Leaf, from: number, to: number): boolean => {
      const isKnown = leaf.changedAt <= revision && (to - from === leaf.keys.length || leaf.live === leaf.keys.length);
      if (isKnown) count += Math.min(leaf.live, to - from);
      else
        for (let at = from; at < to; at++)
          count += liveness(this.versions.visibleAt(leaf.heads[at] as number, revision));
      if (!pace.spend(isKnown ? 1 : to - from)) return true;
      rest.key = `${leaf.keys[to - 1]}\0`;
      return false;
    };
    while (!this.eachLeaf(rest, false, add)) yield;
    return count;
  }

  /** No fewer than the keys in the range, deleted ones included. It takes two searches. */
  span({ key, rangeEnd }: KeyRange): number {
    if (rangeEnd === '') return 1;
    const first = lowerBound(this.limits, key);
    const last = rangeEnd === '\0' ? this.limits.length : lowerBound(this.limits, rangeEnd);
    if (first !== last) return Math.max(0, last - first + 1) * MAX_LEAF_KEYS;
    const { keys } = this.leaves[first] as Leaf;
    return Math.max(0, (rangeEnd === '\0' ? keys.length : lowerBound(keys, rangeEnd)) - lowerBound(keys, key));
  }

  /** Visits the heads, deletions too, of `revision` or later, until `visit` returns false. It must not change the index. */
  changedSince(range: KeyRange, revision: number, visit: (head: Version) => boolean): void {
    this.eachLeaf({ key: range.key, rangeEnd: range.rangeEnd || `${range.key}\0` }, false, (leaf, from, to) => {
      for (let at = from; at < to && leaf.newest >= revision; at++) {
        const head = this.versions.get(leaf.heads[at] as number);
        if (head.modRevision >= revision && !visit(head)) return false;
      }
      return true;
    });
  }

  /** Visits each leaf's part of the range, until `visit` returns false. Returns whether it came to the end. */
  private eachLeaf(
    { key, rangeEnd }: KeyRange,
    descending: boolean,
    visit: (leaf: Leaf, from: number, to: number) => boolean,
  ): boolean {
    const endless = rangeEnd === '\0';
    const first = lowerBound(this.limits, key);
    const last = endless ? this.limits.length : lowerBound(this.limits, rangeEnd);
    for (let step = 0; step <= last - first; step++) {
      const number = descending ? last - step : first + step;
      const leaf = this.leaves[number] as Leaf;
      const from = number === first ? lowerBound(leaf.keys, key) : 0;
      const to = number === last && !endless ? lowerBound(leaf.keys, rangeEnd) : leaf.keys.length;
      if (from < to && !visit(leaf, from, to)) return false;
    }
    return true;
  }

  private headId(key: string): number {
    const leaf = this.seek(key);
    return leaf.keys[this.at] === key ? (leaf.heads[this.at] as number) : 0;
  }

  /** Sets `number` and `at` to where the key is, or belongs. */
  private seek(key: string): Leaf {
    const last = this.leaves[this.number];
    if (last !== undefined && ++this.at < last.keys.length && last.keys[this.at] === key) return last;
    this.number = lowerBound(this.limits, key);
    const leaf = this.leaves[this.number] as Leaf;
    this.at = lowerBound(leaf.keys, key);
    return leaf;
  }

  /** Like `seek`, and adds the key if it is missing. */
  private enter(key: string): Leaf {
    const leaf = this.seek(key);
    if (leaf.keys[this.at] === key) return leaf;
    leaf.keys.splice(this.at, 0, key);
    leaf.heads.splice(this.at, 0, 0);
    if (leaf.keys.length <= MAX_LEAF_KEYS) return leaf;
    this.split(this.number, leaf);
    return this.seek(key);
  }

  private split(number: number, leaf: Leaf): void {
    const half = leaf.keys.length >>> 1;
    const part = (from: number, to?: number): Leaf => {
      const heads = leaf.heads.slice(from, to);
      const live = heads.reduce((sum, head) => sum + liveness(this.versions.find(head)), 0);
      return { keys: leaf.keys.slice(from, to), heads, live, changedAt: leaf.changedAt, newest: leaf.newest };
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
      newest: Math.max(leaf.newest, next.newest),
    });
    this.limits.splice(number, 1);
    return true;
  }
}

function liveness(version: Version | undefined): number {
  return version === undefined || version.deleted ? 0 : 1;
}
