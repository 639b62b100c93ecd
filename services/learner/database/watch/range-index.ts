import type { KeyRange } from '../keys/key-index.js';

/** All who watch the same range. */
export interface Group<Member> extends KeyRange {
  readonly members: Set<Member>;
}

export function contains({ key, rangeEnd }: KeyRange, candidate: string): boolean {
  return rangeEnd === '' ? candidate === key : candidate >= key && (rangeEnd === '\0' || candidate < rangeEnd);
}

/**
 * Finds the ranges that hold a key. A range is filed under the stem that all its keys begin with, so a search costs
 * one look-up for each length of stem in use, however many keys and prefixes are watched.
 */
export class RangeIndex<Member> {
  private readonly singles = new Map<string, Group<Member>>();
  /** By the length of the stem, then by the stem, then by `nameOf` the range. */
  private readonly ranges = new Map<number, Map<string, Map<string, Group<Member>>>>();

  get isEmpty(): boolean {
    return this.singles.size === 0 && this.ranges.size === 0;
  }

  add(range: KeyRange, member: Member): void {
    const { key, rangeEnd } = range;
    const newGroup = (): Group<Member> => ({ key, rangeEnd, members: new Set() });
    if (rangeEnd === '') {
      obtain(this.singles, key, newGroup).members.add(member);
      return;
    }
    const stem = stemOf(range);
    const stems = obtain(this.ranges, stem.length, () => new Map());
    const groups = obtain(stems, stem, () => new Map());
    obtain(groups, nameOf(range), newGroup).members.add(member);
  }

  remove(range: KeyRange, member: Member): void {
    if (range.rangeEnd === '') {
      leave(this.singles, range.key, member);
      return;
    }
    const stem = stemOf(range);
    const stems = this.ranges.get(stem.length);
    const groups = stems?.get(stem);
    if (stems === undefined || groups === undefined) return;
    leave(groups, nameOf(range), member);
    if (groups.size === 0) stems.delete(stem);
    if (stems.size === 0) this.ranges.delete(stem.length);
  }

  /** Returns how many ranges and stems it had to look at. */
  find(key: string, visit: (group: Group<Member>) => void): number {
    let looks = 1 + this.ranges.size;
    const single = this.singles.get(key);
    if (single !== undefined) visit(single);
    for (const [length, stems] of this.ranges) {
      const groups = length <= key.length ? stems.get(key.slice(0, length)) : undefined;
      if (groups === undefined) continue;
      looks += groups.size;
      for (const group of groups.values()) if (contains(group, key)) visit(group);
    }
    return looks;
  }
}

function stemOf({ key, rangeEnd }: KeyRange): string {
  if (rangeEnd === '\0') return '';
  let length = 0;
  while (length < key.length && key[length] === rangeEnd[length]) length++;
  // Every key from "ab…" up to "ac" still begins with "ab".
  const endsPrefix = rangeEnd.length === length + 1 && rangeEnd.charCodeAt(length) === key.charCodeAt(length) + 1;
  return key.slice(0, endsPrefix ? length + 1 : length);
}

function nameOf({ key, rangeEnd }: KeyRange): string {
  return `${key.length} ${key}${rangeEnd}`;
}

function obtain<Key, Value>(map: Map<Key, Value>, key: Key, make: () => NoInfer<Value>): Value {
  const value = map.get(key) ?? make();
  map.set(key, value);
  return value;
}

function leave<Member>(groups: Map<string, Group<Member>>, name: string, member: Member): void {
  const group = groups.get(name);
  group?.members.delete(member);
  if (group?.members.size === 0) groups.delete(name);
}
