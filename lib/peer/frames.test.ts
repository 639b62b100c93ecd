import fc from 'fast-check';
import { expect, test } from 'vitest';
import { peerType } from './codec.js';
import { decodeFrame, encodeEnvelope, encodeSignals } from './frames.js';

const FRAME = peerType('Frame');
const KINDS = peerType('Envelope').oneofs.kind.fieldsArray;
const encode = (frame) => FRAME.encode(frame).finish();
const SCALARS = {
  string: fc.string(),
  bytes: fc.uint8Array().map(Buffer.from),
  bool: fc.boolean(),
  double: fc.double({ min: 0, max: 1e9, noNaN: true }),
  uint32: fc.nat(2 ** 32 - 1),
  fixed32: fc.nat(2 ** 32 - 1),
  uint64: fc.maxSafeNat(),
};

function arbitrary(type) {
  const fieldOf = ({ resolvedType, type, repeated }) => {
    const one = resolvedType ? arbitrary(resolvedType) : SCALARS[type];
    return repeated ? fc.array(one, { maxLength: 2 }) : one;
  };
  const requiredKeys = type.fieldsArray.filter(({ partOf }) => !partOf).map(({ name }) => name);
  return fc.record(Object.fromEntries(type.fieldsArray.map((field) => [field.name, fieldOf(field)])), { requiredKeys });
}

test.each(KINDS)('$name travels as peer.proto says', ({ name, resolvedType }) => {
  fc.assert(
    fc.property(arbitrary(resolvedType), SCALARS.string, SCALARS.uint32, (fields, clusterId, epoch) => {
      const envelope = { clusterId, epoch, message: { ...fields, kind: name } };
      const bytes = encodeEnvelope(envelope);
      expect(bytes).toEqual(encode({ envelopes: [{ clusterId, epoch, [name]: fields }] }));
      expect(decodeFrame(Buffer.concat([bytes, bytes])).envelopes).toMatchObject([envelope, envelope]);
    }),
    { numRuns: 20 },
  );
});

test('signals travel, and fields that are left out have their defaults', () => {
  const signals = { hello: { name: 'a', role: 'learner' }, ping: 1.5, pong: 2.5 };
  expect(decodeFrame(Buffer.concat([encode({ envelopes: [{ poll: {} }] }), encodeSignals(signals)]))).toEqual({
    ...signals,
    hello: { ...signals.hello, to: '', version: '1.0.0', level: 1, holdLevel: 0, marks: [] },
    envelopes: [{ clusterId: '', epoch: 0, message: { kind: 'poll', id: 0, wantsValues: false, marks: [] } }],
  });
});

test("a later release's fields and kinds of message are left out", () => {
  const unknownField = [0x9a, 0x06, 1, 0];
  const known = encode({ envelopes: [{ barrier: { id: 7 } }] });
  const frame = decodeFrame(Buffer.from([...unknownField, 0x12, 4, ...unknownField, ...known]));
  expect(frame.envelopes.map(({ message }) => message)).toEqual([{ kind: 'barrier', id: 7 }]);
});

test.each([
  ['the field ballot is missing', { envelopes: [{ voted: { vote: { slot: 1 } } }] }],
  ['out of range', { envelopes: [{ barrier: { id: 2 ** 53 } }] }],
  ['out of range', { envelopes: [{ report: { fastGainMs: Number.NaN } }] }],
  ['out of range', { ping: Number.POSITIVE_INFINITY }],
])('a frame is refused: %s', (reason, frame) => {
  expect(() => decodeFrame(encode(frame))).toThrow(reason);
});

test('a frame that is cut short anywhere is refused', () => {
  const bytes = encodeEnvelope({ clusterId: 'cluster', epoch: 300, message: { kind: 'barrier', id: 2 ** 40 } });
  for (let length = 1; length < bytes.length; length++) expect(() => decodeFrame(bytes.subarray(0, length))).toThrow();
});
