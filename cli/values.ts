import { isUtf8 } from 'node:buffer';
import { type Encoding, type EncodingFlags, oneLine } from './encoding.js';
import { drained, print, printable, toJson } from './output.js';

/** To a pipe or a file, the bytes and nothing else. On a terminal or with an encoding, harmless text that ends its line. */
export function printValue(value: Buffer, encoding?: Encoding): void {
  if (encoding === undefined && !process.stdout.isTTY) process.stdout.write(value);
  else if (encoding !== undefined || !isUtf8(value)) print(oneLine(value, encoding));
  else
    print(
      value
        .toString()
        .replace(/\n$/, '')
        .replace(/[^\n\t]+/g, printable),
    );
}

/** `{value: 'text'}`, or `{valueBase64: '...'}` for bytes that are not UTF-8. */
export function jsonField(name: string, bytes: Buffer): Record<string, string> {
  return isUtf8(bytes) ? { [name]: bytes.toString() } : { [`${name}Base64`]: bytes.toString('base64') };
}

type ListingFlags = EncodingFlags & { json?: boolean };

export interface Listing<Item> {
  line(item: Item, encoding?: Encoding): string;
  json(item: Item): unknown;
}

/** Prints a listing that ends: a line for each item, or one JSON array. Gives the number of items. */
export async function printAll<Item>(
  items: AsyncIterable<Item>,
  as: Listing<Item>,
  { json, encoding }: ListingFlags,
): Promise<number> {
  let count = 0;
  for await (const item of items) {
    if (json) process.stdout.write(`${count === 0 ? '[' : ','}\n${toJson(as.json(item))}`);
    else print(as.line(item, encoding));
    count++;
    await drained();
  }
  if (json) print(count === 0 ? '[]' : '\n]');
  return count;
}

/** Prints a listing that goes on, a line or a JSON object at a time. */
export async function printEach<Item>(
  items: AsyncIterable<Item>,
  as: Listing<Item>,
  { json, encoding }: ListingFlags,
): Promise<void> {
  for await (const item of items) {
    print(json ? toJson(as.json(item)) : as.line(item, encoding));
    await drained();
  }
}

/** The first `limit` items, or all. */
export async function* take<Item>(items: AsyncIterable<Item>, limit: number | undefined): AsyncGenerator<Item, void> {
  let count = 0;
  for await (const item of items) {
    yield item;
    if (++count === limit) return;
  }
}
