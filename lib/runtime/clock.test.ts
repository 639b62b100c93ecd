import { expect, test } from 'vitest';
import { createClock } from './clock.js';

test("the clock follows short steps, and leaves out most of the process's own stall", () => {
  let realMs = 1000;
  const now = createClock(() => realMs);
  const after = (stepMs) => {
    realMs += stepMs;
    return now();
  };
  expect([after(100), after(5000), after(100)]).toEqual([1100, 1350, 1450]);
});
