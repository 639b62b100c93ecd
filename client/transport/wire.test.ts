import fc from 'fast-check';
import { expect, it } from 'vitest';
import { commandCodec, resultCodec } from '../../lib/public/commands.js';
import { bigintOf, decoderOf, encodeSimpleCommand, fieldOf } from './wire.js';

const nearVarintSteps = fc.constantFrom(0, 120, 16_376).chain((base) => fc.integer({ min: base, max: base + 12 }));
const bytes = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.uint8Array(),
  nearVarintSteps.map((length) => Buffer.alloc(length, 7)),
);

it('encodes the common commands exactly as protobuf.js does', () => {
  const simple = (field, first, second) => encodeSimpleCommand(fieldOf('synod.v1.Command', field), first, second);
  const meaning = (encoded) => commandCodec.decode(encoded);
  const reference = (command) => meaning(commandCodec.encode(command));
  fc.assert(
    fc.property(bytes, bytes, (first, second) => {
      const [key, value] = [Buffer.from(first), Buffer.from(second)];
      expect(meaning(simple('put', first, second))).toEqual(reference({ put: { key, value } }));
      expect(meaning(simple('range', first, undefined))).toEqual(reference({ range: { key } }));
      expect(meaning(simple('append', 'é', second))).toEqual(reference({ append: { log: 'é', values: [value] } }));
    }),
    { seed: 1, numRuns: 60 },
  );
});

it('keeps all 64 bits of a lease id', () => {
  const decode = decoderOf('synod.v1.Result');
  fc.assert(
    fc.property(fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }), (id) => {
      expect(bigintOf(decode(resultCodec.encode({ lease_grant: { ID: String(id) } })).lease_grant.ID)).toBe(id);
    }),
    { seed: 1 },
  );
});
