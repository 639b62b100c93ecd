import fc from 'fast-check';
import { expect, it } from 'vitest';
import { contains, RangeIndex } from './range-index.js';

const text = (minLength: number) =>
  fc.string({ unit: fc.constantFrom('\0', 'a', 'b', 'c', '\xff'), minLength, maxLength: 3 });
const range = fc.record({ key: text(1), rangeEnd: text(0), removed: fc.boolean() });

it('finds exactly the ranges that hold a key, and keeps nothing of removed ones', () => {
  fc.assert(
    fc.property(fc.array(range, { maxLength: 40, size: 'max' }), fc.array(text(1)), (ranges, keys) => {
      const index = new RangeIndex<number>();
      for (const [number, each] of ranges.entries()) index.add(each, number);
      for (const [number, each] of ranges.entries()) if (each.removed) index.remove(each, number);
      for (const key of keys) {
        const found: number[] = [];
        index.find(key, ({ members }) => found.push(...members));
        const expected = ranges.flatMap((each, number) => (!each.removed && contains(each, key) ? [number] : []));
        expect(found.sort((a, b) => a - b)).toEqual(expected);
      }
      for (const [number, each] of ranges.entries()) index.remove(each, number);
      expect(index.isEmpty).toBe(true);
    }),
    { seed: 1, numRuns: 500 },
  );
});
