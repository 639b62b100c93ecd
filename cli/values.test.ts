import { expect, it } from 'vitest';
import { oneLine } from './encoding.js';
import { formatTable, toJson } from './output.js';
import { jsonField } from './values.js';

const HOSTILE = 'a\x1b[2J\u009b\u202e\r\nb';

it.each([
  [Buffer.from('héllo ✓'), 'héllo ✓'],
  [Buffer.from(HOSTILE), 'a\\x1b[2J\\u009b\\u202e\\x0d\\nb'],
  [Buffer.of(0x61, 0xff, 0x00, 0x9b), 'a\\xff\\x00\\x9b'],
])('shows %o as one harmless line', (bytes, line) => expect(oneLine(bytes)).toBe(line));

it('keeps control characters out of tables and JSON, and JSON exact', () => {
  expect(formatTable([['NAME'], [HOSTILE]])).toMatch(/^NAME\n[ -~]+$/);
  expect(toJson(HOSTILE)).toMatch(/^[ -~]+$/);
  expect(JSON.parse(toJson(HOSTILE))).toBe(HOSTILE);
});

it('uses base64 only for bytes that are not UTF-8', () => {
  expect(jsonField('key', Buffer.from('é'))).toEqual({ key: 'é' });
  expect(jsonField('key', Buffer.of(0xff))).toEqual({ keyBase64: '/w==' });
});
