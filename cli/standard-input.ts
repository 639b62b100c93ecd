import { isUtf8 } from 'node:buffer';
import { MAX_REQUEST_BYTES } from '../lib/public/limits.js';
import { markedEncoding } from '../lib/runtime/text-file.js';
import { bytesOf, type Encoding } from './encoding.js';
import { CommandError, EXIT } from './exit.js';

type Chunks = AsyncIterable<Buffer>;

const NEWLINE = 0x0a;
const CARRIAGE_RETURN = 0x0d;
/** As in `\xff`. */
const MOST_CHARACTERS_PER_BYTE = 4;

/** The argument if there is one, and otherwise all of standard input, which without an encoding is taken byte for byte. */
export async function valueOrInput(argument: string | undefined, encoding?: Encoding): Promise<Buffer> {
  if (argument !== undefined) return bytesOf(argument, encoding);
  if (process.stdin.isTTY) throw new CommandError('give a value as an argument, or pipe one in', EXIT.usage);
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of encoding ? withoutMark(process.stdin) : (process.stdin as Chunks)) {
    bytes += chunk.length;
    checkSize(bytes, encoding);
    chunks.push(chunk);
  }
  const input = Buffer.concat(chunks);
  return encoding ? valueOfLine(input.at(-1) === NEWLINE ? input.subarray(0, -1) : input, encoding) : input;
}

/** The lines of `input` without their LF or CRLF, in the groups in which they arrive. */
export async function* linesOf(input: Chunks, encoding?: Encoding): AsyncGenerator<Buffer[], void> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of withoutMark(input)) {
    const lines: Buffer[] = [];
    rest = Buffer.concat([rest, chunk]);
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      lines.push(valueOfLine(rest.subarray(0, end), encoding));
      rest = rest.subarray(end + 1);
    }
    if (lines.length > 0) yield lines;
    checkSize(rest.length, encoding);
  }
  if (rest.length > 0) yield [valueOfLine(rest, encoding)];
}

function valueOfLine(line: Buffer, encoding: Encoding | undefined): Buffer {
  const bytes = line.at(-1) === CARRIAGE_RETURN ? line.subarray(0, -1) : line;
  if (encoding === undefined) return bytes;
  if (!isUtf8(bytes)) throw new CommandError(`standard input is not text, so it is not ${encoding}`, EXIT.usage);
  return bytesOf(bytes.toString(), encoding);
}

/** Input that begins with a byte-order mark, as UTF-8 without one. Any other input is left as it is. */
async function* withoutMark(input: Chunks): AsyncGenerator<Buffer, void> {
  let start: Buffer | undefined = Buffer.alloc(0);
  let convert = (chunk: Buffer, _isLast?: boolean): Buffer => chunk;
  for await (const chunk of input) {
    if (start === undefined) {
      yield convert(chunk);
      continue;
    }
    start = Buffer.concat([start, chunk]);
    // A mark may come in pieces.
    if (start.length < 3 && !start.includes(NEWLINE)) continue;
    const encoding = markedEncoding(start);
    if (encoding?.startsWith('utf-16')) convert = converterFrom(encoding);
    yield convert(encoding === 'utf-8' ? start.subarray(3) : start);
    start = undefined;
  }
  yield start && markedEncoding(start) === undefined ? start : convert(Buffer.alloc(0), true);
}

function converterFrom(encoding: string): (chunk: Buffer, isLast?: boolean) => Buffer {
  const decoder = new TextDecoder(encoding, { fatal: true });
  return (chunk, isLast) => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: !isLast }));
    } catch {
      throw new CommandError('standard input begins with the mark of UTF-16, but is not UTF-16', EXIT.usage);
    }
  };
}

function checkSize(bytes: number, encoding: Encoding | undefined): void {
  if (bytes <= MAX_REQUEST_BYTES * (encoding ? MOST_CHARACTERS_PER_BYTE : 1)) return;
  const limit = `${MAX_REQUEST_BYTES / 1024 / 1024} MiB`;
  throw new CommandError(`the value on standard input is too large: a request holds at most ${limit}`, EXIT.usage);
}
