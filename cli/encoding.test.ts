import fc from 'fast-check';
import { expect, it } from 'vitest';
import { bytesOf, oneLine, quoted, tableCell } from './encoding.js';
import { linesOf } from './standard-input.js';

const tricky = fc.constantFrom(
  '\\',
  'n',
  'x41',
  'u0041',
  '\n',
  '\r',
  ' ',
  '"',
  '\u009b',
  '\u200b',
  '\ufeff',
  'é',
  '😀',
);
const anyBytes = fc
  .array(fc.oneof(tricky, fc.uint8Array({ maxLength: 2 })))
  .map((parts) => Buffer.concat(parts.map((part) => Buffer.from(part))));

it.each(['escaped', 'hex', 'base64'])('reads back whatever it shows as %s, in one harmless line', (encoding) => {
  fc.assert(
    fc.property(anyBytes, (bytes) => {
      expect(oneLine(bytes, encoding)).not.toMatch(/[\p{Cc}\u200b\ufeff]/u);
      expect(bytesOf(oneLine(bytes, encoding), encoding)).toEqual(bytes);
    }),
  );
});

it('shows plain text as it is, and where a cell or a quotation ends', () => {
  expect(oneLine('users/a b "é"')).toBe('users/a b "é"');
  expect([tableCell(' a b '), quoted('a"b')]).toEqual(['\\x20a b\\x20', '"a\\x22b"']);
});

it.each([
  ['hex', 'abc'],
  ['hex', 'zz'],
  ['base64', 'a'],
  ['base64', 'YQ==YQ=='],
  ['base64', 'a!bc'],
  ['escaped', 'C:\\dir'],
  ['escaped', '\\x4'],
  ['escaped', '\\ud800'],
])('refuses as %s the text %s', (encoding, text) =>
  expect(() => bytesOf(text, encoding)).toThrow(`is not ${encoding}`),
);

const LINES = 'é\r\n\r\nb\rc\nlast';
it.each([
  ['UTF-8', Buffer.from(LINES)],
  ['UTF-8 with a mark', Buffer.from(`\ufeff${LINES}`)],
  ['UTF-16LE', Buffer.from(`\ufeff${LINES}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${LINES}`, 'utf16le').swap16()],
])('splits %s into the same lines, however it arrives', async (_name, bytes) => {
  for (const chunks of [[bytes], [...bytes].map((byte) => Buffer.of(byte))]) {
    const lines = [];
    for await (const group of linesOf(chunks)) lines.push(...group.map(String));
    expect(lines).toEqual(['é', '', 'b\rc', 'last']);
  }
});
