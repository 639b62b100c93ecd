// An idle cluster says little and sleeps long. It must notice failures all the same.
import { expect, test } from 'vitest';
import { Script } from './script.js';

function idleWorld(options = {}) {
  const world = new Script(options);
  world.append('l0', 'x').result();
  world.clock.run(5000 + 130 * (options.seed ?? 0));
  return world;
}

test('heartbeats go on at their rate, and about one in five is answered', () => {
  const world = idleWorld();
  const counts = { heartbeats: 0, answers: 0 };
  world.network.tap = (from, { to }) => {
    if (from === 'p0' && to === 'a0') counts.heartbeats++;
    if (from === 'a0' && to === 'p0') counts.answers++;
  };
  world.clock.run(10_000);
  expect(counts.heartbeats).toBeGreaterThanOrEqual(49);
  expect(counts.answers).toBeGreaterThanOrEqual(9);
  expect(counts.answers).toBeLessThanOrEqual(11);
});

test('the standby and the learners sleep until their next poll, and nobody is taken for down', () => {
  const world = idleWorld();
  const longestMs = { p1: 0, l0: 0, l1: 0 };
  const steppedDown = world.watch('stepped-down');
  for (let step = 0; step < 500; step++) {
    world.clock.run(20);
    for (const name in longestMs) longestMs[name] = Math.max(longestMs[name], world.process(name).core.tickMs);
    expect(world.isHealthy).toBe(true);
  }
  expect(Math.min(...Object.values(longestMs))).toBeGreaterThan(900);
  expect(steppedDown).toEqual([]);
});

test.each([1, 2, 3, 4, 5, 6, 7])('a frozen leader is replaced within the election timeout (seed %i)', (seed) => {
  const world = idleWorld({ seed });
  const elected = world.watch('elected');
  world.process('p0').pause();
  expect(world.time(() => world.expect(() => elected.includes('p1'), 'a new leader'))).toBeLessThan(600);
});

test.each([1, 2, 3, 4, 5, 6, 7])('a leader that no answer reaches any more steps down (seed %i)', (seed) => {
  const world = idleWorld({ seed });
  const steppedDown = world.watch('stepped-down');
  world.network.drops = (_, { to }) => to === 'p0';
  expect(world.time(() => world.expect(() => steppedDown.includes('p0'), 'a resignation'))).toBeLessThan(1600);
  expect(world.append('l0', 'y').result()).toBe(2);
});

test('an idle fast round closes as soon as a busy one would when an acceptor freezes', () => {
  const world = idleWorld({ mode: 'fast' });
  const changes = world.watch('fast-round');
  world.process('a2').pause();
  expect(world.time(() => world.expect(() => changes.length > 0, 'the round to close'))).toBeLessThan(700);
});

test('a write after a long rest is stored without waiting for the next poll', () => {
  const world = idleWorld();
  world.append('l0', 'y').result();
  world.clock.run(250);
  expect(world.learners.map(({ name }) => world.machine(name).storedSlot)).toEqual([2, 2]);
});
