import { expect, test } from 'vitest';
import { Clock } from './clock.js';

function start() {
  let realMs = 1000;
  const clock = new Clock(() => realMs);
  const after = (stepMs) => {
    realMs += stepMs;
    return clock.now();
  };
  return { clock, after };
}

test("the clock follows short steps, and leaves out most of the process's own stall", () => {
  const { after } = start();
  expect([after(100), after(5000), after(100)]).toEqual([1100, 1350, 1450]);
});

test('a sleep counts in full, also when a message cuts it in two', () => {
  const { clock, after } = start();
  clock.sleepFor(900);
  expect([after(400), after(500)]).toEqual([1400, 1900]);
});

test('of a sleep that ends late, only the lateness is left out', () => {
  const { clock, after } = start();
  clock.sleepFor(900);
  expect([after(1200), after(5000)]).toEqual([1900, 2150]);
});
