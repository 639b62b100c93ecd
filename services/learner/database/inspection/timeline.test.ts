import { expect, test } from 'vitest';
import { Timeline } from './timeline.js';

test('an age is never too high, and at most a fiftieth too low, in bounded memory', () => {
  let nowMs = 0;
  const timeline = new Timeline({ now: () => nowMs }, { slot: 0, revision: 0 });
  const STEPS = 300_000;
  for (let step = 1; step <= STEPS; step++) {
    nowMs = step * 700;
    timeline.reach(step, step, step < 10);
  }
  expect(timeline.size).toBeLessThan(1500);
  for (let step = 10_000; step <= STEPS; step += 997) {
    const { ms, atLeast } = timeline.ageOf('revision', step);
    const trueMs = nowMs - step * 700;
    expect(atLeast).toBe(false);
    expect(ms).toBeLessThanOrEqual(trueMs);
    expect(ms).toBeGreaterThanOrEqual(trueMs * 0.98 - 1000);
  }
  for (const early of [0, 9]) expect(timeline.ageOf('slot', early).atLeast).toBe(true);
});
