import fc from 'fast-check';
import { expect, test } from 'vitest';
import { onBeatMs } from './timers.js';

test('a short wait stays as it is', () => {
  expect([onBeatMs(10, 1234), onBeatMs(199, 1234)]).toEqual([10, 199]);
});

test('a long wait ends on a beat, at most a moment late', () => {
  fc.assert(
    fc.property(fc.double({ min: 200, max: 5000, noNaN: true }), fc.nat(), (waitMs, nowMs) => {
      const ms = onBeatMs(waitMs, nowMs);
      expect((nowMs + ms) % 200).toBe(0);
      expect(ms).toBeGreaterThan(Math.max(0, waitMs - 200));
      expect(ms).toBeLessThanOrEqual(waitMs + 5);
    }),
  );
});

test('a timer that comes a little early or late keeps its beat', () => {
  expect([onBeatMs(200, 999), onBeatMs(200, 1003)]).toEqual([201, 197]);
});
