import type { Space__Output } from '../../../../generated/public/authpb/Space.js';
import type { KeyRange } from '../keys/key-index.js';
import { firstIndex } from '../search.js';

export const ROOT = 'root';

export type Space = Space__Output;
export type Action = 'read' | 'write';

/** Its range has one character for each byte, also where it is one of names. */
export interface Permission extends KeyRange {
  space: Space;
  type: 'READ' | 'WRITE' | 'READWRITE';
}

/** Sorts after every key, since none has a character above 0xff. */
const BEYOND_ALL = '\u0100';

function endOf({ key, rangeEnd }: KeyRange): string {
  if (rangeEnd === '') return `${key}\0`;
  return rangeEnd === '\0' ? BEYOND_ALL : rangeEnd;
}

/** A union of ranges. Those that touch are merged, so whatever it covers lies within one. */
class Ranges {
  private readonly starts: string[] = [];
  private readonly ends: string[] = [];
  /** A user's next key is mostly in the same range as the last. */
  private lastFound = -1;

  constructor(ranges: KeyRange[]) {
    for (const range of ranges.sort(byKey)) {
      const [end, lastEnd] = [endOf(range), this.ends.at(-1)];
      if (lastEnd === undefined || range.key > lastEnd) {
        this.starts.push(range.key);
        this.ends.push(end);
      } else if (end > lastEnd) this.ends[this.ends.length - 1] = end;
    }
  }

  covers(key: string, rangeEnd: string): boolean {
    const end = this.ends[this.indexOf((bound) => (key < bound ? -1 : 1))];
    return end !== undefined && (rangeEnd === '' || endOf({ key, rangeEnd }) <= end);
  }

  /** One key that is still in its message. Making a text of it would cost more than the rest of a check. */
  holds(bytes: Buffer, start: number, end: number): boolean {
    return (
      this.indexOf((bound) => {
        const shared = Math.min(end - start, bound.length);
        for (let at = 0; at < shared; at++) {
          const difference = (bytes[start + at] as number) - bound.charCodeAt(at);
          if (difference !== 0) return difference;
        }
        return end - start - bound.length;
      }) >= 0
    );
  }

  /** Of the range that holds a key, or -1. `compare` is negative if the key sorts before the bound. */
  private indexOf(compare: (bound: string) => number): number {
    const { starts, ends, lastFound: last } = this;
    if (last >= 0 && compare(starts[last] as string) >= 0 && compare(ends[last] as string) < 0) return last;
    const index = firstIndex(0, starts.length, (at) => compare(starts[at] as string) < 0) - 1;
    this.lastFound = index >= 0 && compare(ends[index] as string) < 0 ? index : -1;
    return this.lastFound;
  }
}

export function byKey(a: KeyRange, b: KeyRange): number {
  return a.key < b.key ? -1 : Number(a.key > b.key);
}

/** What one set of roles allows. It never changes: a change to the roles makes another. */
export class Rights {
  /** Root may do everything, and is not asked about ranges. */
  readonly isRoot: boolean;
  private readonly ranges: Record<Space, Record<Action, Ranges>>;

  constructor(
    readonly roles: readonly string[],
    permissions: Permission[],
  ) {
    this.isRoot = roles.includes(ROOT);
    const within = (wanted: Space): Record<Action, Ranges> => ({
      read: new Ranges(permissions.filter(({ space, type }) => space === wanted && type !== 'WRITE')),
      write: new Ranges(permissions.filter(({ space, type }) => space === wanted && type !== 'READ')),
    });
    this.ranges = { KEYS: within('KEYS'), LOGS: within('LOGS'), REGISTERS: within('REGISTERS') };
  }

  /** The whole range, given as in etcd's requests. */
  may(action: Action, key: string, rangeEnd = '', space: Space = 'KEYS'): boolean {
    return this.ranges[space][action].covers(key, rangeEnd);
  }

  /** The one key or name between these positions of a message. */
  mayAt(action: Action, space: Space, message: Buffer, start: number, end: number): boolean {
    return this.ranges[space][action].holds(message, start, end);
  }

  /** A log or a register. */
  mayNamed(action: Action, space: Space, name: string): boolean {
    return this.may(action, bytesOf(name), '', space);
  }

  mayListLogs(prefix: string): boolean {
    if (prefix === '') return this.may('read', '\0', '\0', 'LOGS');
    // No byte of UTF-8 is 0xff, so the last one can always be raised.
    const key = bytesOf(prefix);
    return this.may('read', key, key.slice(0, -1) + String.fromCharCode(key.charCodeAt(key.length - 1) + 1), 'LOGS');
  }
}

function bytesOf(name: string): string {
  return Buffer.from(name).toString('latin1');
}
