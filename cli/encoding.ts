// How keys and values that are not plain text are typed and shown.
import { isUtf8 } from 'node:buffer';
import type { Option } from 'commander';
import { CommandError, EXIT } from './exit.js';
import { flag } from './options.js';
import { printable } from './output.js';
import { oneOf } from './parse.js';

const ENCODINGS = ['escaped', 'hex', 'base64'] as const;
export type Encoding = (typeof ENCODINGS)[number];

export interface EncodingFlags {
  encoding?: Encoding;
}

const ESCAPES: Record<string, string> = { '\\\\': '\\', '\\n': '\n', '\\t': '\t', '\\r': '\r' };
const SPELLING: Record<Encoding, string> = {
  escaped: 'a backslash must begin \\\\, \\n, \\t, \\r, \\xNN or \\uNNNN',
  hex: 'write two digits from 0-9 and a-f for each byte',
  base64: 'it has a character or a length that base64 cannot have',
};

export function encodingOption(what = 'keys and values'): Option {
  const description = `give and show ${what} as escaped (caf\\xe9, as in listings), hex or base64; --json keeps its own form`;
  return flag('--encoding <name>', description, oneOf(ENCODINGS));
}

/** The bytes that an argument stands for. */
export function bytesOf(text: string, encoding: Encoding | undefined): Buffer {
  if (encoding === undefined) return Buffer.from(text);
  const bytes = encoding === 'escaped' ? fromEscaped(text) : fromDigits(text, encoding);
  if (bytes !== undefined) return bytes;
  const shown = text.length > 60 ? `${text.slice(0, 60)}...` : text;
  throw new CommandError(`"${printable(shown)}" is not ${encoding}: ${SPELLING[encoding]}`, EXIT.usage);
}

/** Bytes as one field of a listing. It is harmless on a terminal, and `bytesOf` turns it into the same bytes again. */
export function oneLine(value: Buffer | string, encoding: Encoding = 'escaped'): string {
  const bytes = typeof value === 'string' ? Buffer.from(value) : value;
  if (encoding !== 'escaped') return bytes.toString(encoding);
  const text = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1').replaceAll('\\', '\\\\');
  return printable(isUtf8(bytes) ? text : text.replace(/[\x80-\xff]/g, asByte));
}

/** For `formatTable`, whose padding would hide a space at either end. */
export function tableCell(value: Buffer | string): string {
  return oneLine(value).replace(/^ | $/g, asByte);
}

/** For a message. */
export function quoted(value: Buffer | string, encoding?: Encoding): string {
  return `"${oneLine(value, encoding).replaceAll('"', asByte)}"`;
}

function asByte(character: string): string {
  return `\\x${character.charCodeAt(0).toString(16)}`;
}

function fromEscaped(text: string): Buffer | undefined {
  const parts = text.split(/(\\x[\da-fA-F]{2}|\\u(?![dD][89a-fA-F])[\da-fA-F]{4}|\\[\\ntr])/);
  // Splitting leaves the escapes at the odd places.
  if (parts.some((part, index) => index % 2 === 0 && part.includes('\\'))) return undefined;
  return Buffer.concat(
    parts.map((part) => {
      if (part.startsWith('\\x')) return Buffer.from(part.slice(2), 'hex');
      if (part.startsWith('\\u')) return Buffer.from(String.fromCharCode(Number.parseInt(part.slice(2), 16)));
      return Buffer.from(part.startsWith('\\') ? (ESCAPES[part] ?? '') : part);
    }),
  );
}

/** Node skips what it cannot read, so the result is spelled again and compared. */
function fromDigits(text: string, encoding: 'hex' | 'base64'): Buffer | undefined {
  const unspaced = text.replace(/\s/g, '');
  const digits =
    encoding === 'hex'
      ? unspaced.toLowerCase().replace(/^0x/, '')
      : unspaced
          .replace(/={1,2}$/, '')
          .replaceAll('+', '-')
          .replaceAll('/', '_');
  const bytes = Buffer.from(digits, encoding);
  return bytes.toString(encoding === 'hex' ? 'hex' : 'base64url') === digits ? bytes : undefined;
}
