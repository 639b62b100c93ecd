import { isUtf8 } from 'node:buffer';
import { MAX_REQUEST_BYTES } from '../lib/public/limits.js';
import { CommandError, EXIT } from './exit.js';
import { drained, print, printable, toJson } from './output.js';

const NEWLINE = 0x0a;

/** The argument if there is one, and otherwise all of standard input, byte for byte. */
export async function valueOrInput(argument: string | undefined): Promise<string | Buffer> {
  if (argument !== undefined) return argument;
  if (process.stdin.isTTY) throw new CommandError('give a value as an argument, or pipe one in', EXIT.usage);
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    checkSize(bytes);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The lines of standard input without their newlines, in the groups in which they arrive. */
export async function* inputLines(): AsyncGenerator<Buffer[], void> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    const lines: Buffer[] = [];
    rest = Buffer.concat([rest, chunk]);
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      lines.push(rest.subarray(0, end));
      rest = rest.subarray(end + 1);
    }
    if (lines.length > 0) yield lines;
    checkSize(rest.length);
  }
  if (rest.length > 0) yield [rest];
}

function checkSize(bytes: number): void {
  if (bytes <= MAX_REQUEST_BYTES) return;
  const limit = `${MAX_REQUEST_BYTES / 1024 / 1024} MiB`;
  throw new CommandError(`the value on standard input is too large: a request holds at most ${limit}`, EXIT.usage);
}

/** To a pipe or a file, the bytes and nothing else. On a terminal, as harmless text that ends its line. */
export function printValue(value: Buffer): void {
  if (!process.stdout.isTTY) process.stdout.write(value);
  else if (!isUtf8(value)) print(oneLine(value));
  else
    print(
      value
        .toString()
        .replace(/\n$/, '')
        .replace(/[^\n\t]+/g, printable),
    );
}

/** Bytes as one field of a listing, with control characters and whatever is not UTF-8 escaped. */
export function oneLine(bytes: Buffer): string {
  if (isUtf8(bytes)) return printable(bytes.toString());
  return printable(bytes.toString('latin1')).replace(/[\xa0-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
}

/** `{value: 'text'}`, or `{valueBase64: '...'}` for bytes that are not UTF-8. */
export function jsonField(name: string, bytes: Buffer): Record<string, string> {
  return isUtf8(bytes) ? { [name]: bytes.toString() } : { [`${name}Base64`]: bytes.toString('base64') };
}

export interface Listing<Item> {
  line(item: Item): string;
  json(item: Item): unknown;
}

/** Prints a listing that ends: a line for each item, or one JSON array. Gives the number of items. */
export async function printAll<Item>(
  items: AsyncIterable<Item>,
  as: Listing<Item>,
  json: boolean | undefined,
): Promise<number> {
  let count = 0;
  for await (const item of items) {
    if (json) process.stdout.write(`${count === 0 ? '[' : ','}\n${toJson(as.json(item))}`);
    else print(as.line(item));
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
  json: boolean | undefined,
): Promise<void> {
  for await (const item of items) {
    print(json ? toJson(as.json(item)) : as.line(item));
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
