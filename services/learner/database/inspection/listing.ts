import type { KeyRange } from '../keys/key-index.js';

// What the listings for operators share. Keys have one character for each byte.

const MAX_LISTED = 1000;
const MAX_SHOWN_BYTES = 256;

export function limitOf(asked: number): number {
  return Math.min(asked || MAX_LISTED, MAX_LISTED);
}

/** A key may be as long as a request, and a listing holds many. */
export function shown(key: string): Buffer {
  return Buffer.from(key.slice(0, MAX_SHOWN_BYTES), 'latin1');
}

export function keysUnder(prefix: string): KeyRange {
  let length = prefix.length;
  while (prefix[length - 1] === '\xff') length--;
  if (length === 0) return { key: prefix || '\0', rangeEnd: '\0' };
  return {
    key: prefix,
    rangeEnd: prefix.slice(0, length - 1) + String.fromCharCode(prefix.charCodeAt(length - 1) + 1),
  };
}

/** Keeps the items with the highest scores, out of any number. */
export class Best<Item> {
  private items: Item[] = [];
  private floor = Number.NEGATIVE_INFINITY;
  /** How many were offered. */
  count = 0;

  constructor(
    private readonly limit: number,
    private readonly scoreOf: (item: Item) => number,
  ) {}

  offer(item: Item): void {
    this.count++;
    if (this.scoreOf(item) <= this.floor || this.items.push(item) < 2 * this.limit) return;
    this.items = this.result();
    this.floor = this.scoreOf(this.items.at(-1) as Item);
  }

  /** The highest first. */
  result(): Item[] {
    return this.items.sort((a, b) => this.scoreOf(b) - this.scoreOf(a)).slice(0, this.limit);
  }
}
