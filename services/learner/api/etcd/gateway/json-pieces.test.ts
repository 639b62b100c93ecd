import { expect, test } from 'vitest';
import { publicType } from '../../../../../lib/public/protos.js';
import { decodeToJson } from './json.js';
import { jsonPieces } from './json-pieces.js';

test.each([7, 100_000, 10_000_000])('gives the same JSON from pieces of %s bytes, in short texts', async (size) => {
  const type = publicType('etcdserverpb.TxnResponse');
  const kvs = Array.from({ length: 30 }, (_, i) => ({ key: Buffer.of(i), value: Buffer.alloc(10_000, i), lease: 0 }));
  const responses = [{ response_range: { kvs, more: false, count: 30 } }, { response_put: {} }];
  const bytes = Buffer.from(
    type.encode(type.fromObject({ header: { revision: 5 }, succeeded: true, responses })).finish(),
  );
  const pieces = Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) =>
    bytes.subarray(i * size, (i + 1) * size),
  );
  const texts = [];
  for await (const text of jsonPieces(type, bytes.length, pieces)) texts.push(text);
  expect(JSON.parse(texts.join(''))).toEqual(decodeToJson(type, bytes));
  expect(Math.max(...texts.map(({ length }) => length))).toBeLessThan(20_000);
});
