import fc from 'fast-check';
import { expect, it } from 'vitest';
import { keyRange } from './bytes.js';

it('turns a prefix into the range of exactly the keys that have it', () => {
  const bytes = (minLength) =>
    fc.array(fc.constantFrom(0, 1, 254, 255), { minLength, maxLength: 3 }).map((each) => Buffer.from(each));
  fc.assert(
    fc.property(bytes(0), bytes(1), (prefix, candidate) => {
      const { key, range_end } = keyRange({ prefix });
      const endless = range_end.equals(Buffer.of(0));
      const inRange = candidate.compare(key) >= 0 && (endless || candidate.compare(range_end) < 0);
      expect(inRange).toBe(candidate.subarray(0, prefix.length).equals(prefix));
    }),
    { seed: 1, numRuns: 2000 },
  );
});

it.each(['', '\0'])('refuses the end %j, which on the wire means something wider', (to) => {
  expect(() => keyRange({ from: 'a', to })).toThrow('no key sorts before');
});

it.each([undefined, null, 7, { prefix: 7 }])('refuses %o as keys', (keys) => {
  expect(() => keyRange(keys)).toThrow('must be a string or a Uint8Array');
});
