// Text as people save it: UTF-8 with or without a byte-order mark, or the UTF-16 of Windows.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';

const MARKS = [
  { encoding: 'utf-8', mark: Buffer.of(0xef, 0xbb, 0xbf) },
  { encoding: 'utf-16le', mark: Buffer.of(0xff, 0xfe) },
  { encoding: 'utf-16be', mark: Buffer.of(0xfe, 0xff) },
] as const;
const UNREADABLE: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'this user may not read it',
};

/** The encoding that a byte-order mark at the start names. */
export function markedEncoding(bytes: Buffer): string | undefined {
  return MARKS.find(({ mark }) => mark.equals(bytes.subarray(0, mark.length)))?.encoding;
}

/** The errors here do not name the file, since the caller knows its flag too. */
export function readBytes(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    const reason = UNREADABLE[(cause as NodeJS.ErrnoException).code ?? ''];
    throw reason === undefined ? cause : new Error(reason, { cause });
  }
}

/** Refuses to guess at any other encoding. */
export function readText(path: string): string {
  const bytes = readBytes(path);
  const encoding = markedEncoding(bytes) ?? 'utf-8';
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    const lines = bytes.toString('latin1').split('\n');
    const line = 1 + lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1')));
    throw new Error(`line ${line} is not UTF-8: save the file as UTF-8`);
  }
  const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  if (text.includes('\0')) throw new Error('it has zero bytes, as UTF-16 without a mark does: save it as UTF-8');
  return text;
}

/** The file's one line. Spaces count, and the ends of lines after it do not. */
export function readPasswordFile(path: string): string {
  const password = readText(path).replace(/[\r\n]+$/, '');
  if (password === '') throw new Error('it is empty');
  if (/[\r\n]/.test(password)) throw new Error('it has more than one line, and must hold only the password');
  return password;
}
