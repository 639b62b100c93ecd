import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RunningHash } from './running-hash.js';

// Lease ids are made from it, so a replayed log must give the very same hash.
test('it is the CRC-32 of its pieces end to end, whenever it is read', () => {
  const piece = fc.record({
    length: fc.oneof(fc.nat(60), fc.nat(3000)),
    spare: fc.nat(2),
    fill: fc.uint8Array({ minLength: 1 }),
    read: fc.nat(30),
  });
  fc.assert(
    fc.property(fc.nat(), fc.array(piece, { maxLength: 100, size: 'max' }), (seed, pieces) => {
      const hash = new RunningHash(seed);
      let expected = seed;
      for (const { length, spare, fill, read } of pieces) {
        const bytes = Buffer.alloc(length + spare, fill);
        hash.add(bytes, length);
        if (length > 0) expected = crc32(bytes.subarray(0, length), expected);
        if (read === 0) expect(hash.value).toBe(expected);
      }
      expect(hash.value).toBe(expected);
    }),
  );
});
