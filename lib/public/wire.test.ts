import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { KeyValue, KeyValue__Output } from '../../generated/public/mvccpb/KeyValue.js';
import { commandCodec } from './commands.js';
import { publicCodec } from './protos.js';
import { WireReader } from './wire-reader.js';
import { WireWriter } from './wire-writer.js';

const int64 = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
const bytes = fc.constantFrom(1, 49, 120, 128, 16_384).map((length) => Buffer.alloc(length, 'é\xff', 'latin1'));

test('protobuf.js reads what the writer writes, at every length of a nested message', () => {
  const property = fc.property(bytes, bytes, int64, fc.maxSafeNat(), (key, value, lease, revision) => {
    const out = new WireWriter(1);
    const put = out.open(2);
    out.latin1(1, key.toString('latin1')).bytes(2, value).bigint(3, lease).bool(4, true).close(put);
    const compact = out.open(5);
    const read = commandCodec.decode(out.uint(1, revision).close(compact).finish());
    expect(read).toMatchObject({
      put: { lease: String(lease), prev_kv: true },
      compact: { revision: String(revision) },
    });
    expect(read.put?.key.equals(key) && read.put.value.equals(value)).toBe(true);
  });
  fc.assert(property, { seed: 1 });
});

test('the reader reads what protobuf.js writes', () => {
  const codec = publicCodec<KeyValue, KeyValue__Output>('mvccpb.KeyValue');
  const property = fc.property(bytes, fc.maxSafeInteger(), int64, (key, version, lease) => {
    const reader = new WireReader(codec.encode({ key, version, lease: String(lease) }));
    const read = <T>(value: () => T) => reader.next() && [reader.field, value()];
    expect(read(() => reader.latin1())).toEqual([1, key.toString('latin1')]);
    expect(read(() => reader.int())).toEqual([4, version]);
    expect(read(() => reader.bigint())).toEqual([6, lease]);
    expect(reader.next()).toBe(false);
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  ['00', 'a field number is out of range'],
  ['0880', 'a number is cut short'],
  [`08${'ff'.repeat(10)}01`, 'too long'],
  ['0affffffff0f', 'field 1 is cut short'],
  ['0b', 'unknown wire type 3'],
])('%s is malformed', (hex, cause) => {
  const reader = new WireReader(Buffer.from(hex, 'hex'));
  expect(() => reader.next() && reader.skip()).toThrow(cause);
});
