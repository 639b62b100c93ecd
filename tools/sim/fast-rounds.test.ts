// Times here are simulated, so they count round trips and do not depend on the machine.
import { describe, expect, test } from 'vitest';
import { call } from './calls.js';
import { itemCommand } from './list.js';
import { Script } from './script.js';

const zones = (mode, options = {}) =>
  new Script({ acceptors: 5, proposers: 5, learners: 5, zoneDelayMs: 25, mode, ...options });
const hops = (world, action) => Math.round(world.time(action) / 25);
const path = (world) => world.learners[0].core.status().path;

/** Each learner keeps `writers` appends in flight, for so long. Returns how many each got through. */
function load(world, learners, writers, durationMs) {
  const endMs = world.clock.nowMs + durationMs;
  const counts = learners.map(() => 0);
  const write = (i) =>
    call(
      world,
      world.process(learners[i]),
      5000,
      (core, waiter) => core.execute(itemCommand('x'), waiter),
      ({ ok }) => {
        if (world.clock.nowMs > endMs) return;
        counts[i] += Number(ok);
        write(i);
      },
    );
  for (const i of learners.keys())
    for (let n = 0; n < writers; n++) world.clock.after(world.random.between(0, 50), () => write(i));
  world.clock.run(durationMs);
  return counts;
}

test.each([
  ['classic', 3],
  ['fast', 2],
  ['auto', 2],
])('in %s mode, a write from a far zone takes %i one-way delays', (mode, expected) => {
  const world = zones(mode);
  for (let i = 0; i < 5; i++) expect(hops(world, () => world.append('l3', `x${i}`).result())).toBe(expected);
});

test('classic rounds take over while fewer than a fast quorum are up, and give way afterwards', () => {
  const world = zones('fast');
  world.crash('a1');
  expect(hops(world, () => world.append('l3', 'x').result())).toBe(2);
  world.crash('a2');
  expect(world.append('l3', 'y').result()).toBe(2);
  world.clock.run(2000);
  expect(path(world)).toBe('classic');
  world.startAll();
  world.clock.run(2000);
  expect(hops(world, () => world.append('l3', 'z').result())).toBe(2);
});

test('the mode is set through the log, and outlives every proposer', () => {
  const world = zones('classic');
  world.call('l2', (core, waiter) => core.execute('fast', waiter)).result();
  for (const { name } of world.proposers) world.crash(name);
  world.startAll();
  world.clock.run(2000);
  expect(world.learners[4].core.status()).toMatchObject({ mode: 'fast', path: 'fast' });
});

test('a far proposer is not starved by one that is near all acceptors and always busy', () => {
  const world = zones('fast', { zoneDelayMs: 2 });
  world.network.delays = (from, { to }) =>
    (from === 'p3' && to[0] === 'a') || (to === 'p3' && from[0] === 'a') ? 20 : 0;
  const lost = world.watch('lost-slot');
  const [near, far] = load(world, ['l0', 'l3'], 2, 3000);
  expect(lost).toContain('p3');
  expect(near).toBeGreaterThan(200);
  expect(far).toBeGreaterThan(10);
});

test('writers that collide on every slot all finish, in one order at every learner', () => {
  const world = zones('fast');
  const collisions = world.watch('collision');
  const names = world.learners.map(({ name }) => name);
  const positions = names.map((name) => world.append(name, name)).map((write) => write.result());
  expect(collisions).not.toEqual([]);
  expect([...positions].sort()).toEqual([1, 2, 3, 4, 5]);
  for (const name of names) {
    expect(world.read(name).result()).toBe(5);
    expect(names.map((item) => world.items(name).indexOf(item) + 1)).toEqual(positions);
  }
});

describe('auto', () => {
  test.each([
    [25, ['l3'], 1],
    [25, ['l3'], 16],
    [25, ['l0', 'l3'], 1],
    [25, ['l2', 'l3'], 1],
    [25, ['l0', 'l1', 'l2', 'l3', 'l4'], 1],
    [25, ['l0', 'l1', 'l2', 'l3', 'l4'], 8],
    [0, ['l3'], 1],
    [0, ['l0', 'l1', 'l2', 'l3', 'l4'], 2],
  ])(
    'is close to the better fixed mode, with %i ms links, at %j, %i writers each',
    (zoneDelayMs, learners, writers) => {
      const [classic, fast, auto] = ['classic', 'fast', 'auto'].map((mode) => {
        const counts = load(zones(mode, { zoneDelayMs }), learners, writers, zoneDelayMs ? 8000 : 300);
        return counts.reduce((sum, count) => sum + count);
      });
      expect(auto).toBeGreaterThan(0.85 * Math.max(classic, fast));
    },
  );

  test('follows the load without flapping', () => {
    const world = zones('auto');
    const switches = world.watch('fast-round');
    load(world, ['l1', 'l2', 'l3'], 1, 8000);
    expect(path(world)).toBe('classic');
    load(world, ['l3'], 1, 8000);
    expect(path(world)).toBe('fast');
    expect(switches).toHaveLength(2);
  });
});

describe('registers', () => {
  test('an uncontended write takes one round trip, also with no leader', () => {
    const world = zones('classic');
    world.network.drops = (_, { message }) => message.kind === 'prepare' || message.kind === 'heartbeat';
    world.clock.run(2000);
    expect(world.learners[3].core.hasLeader).toBe(false);
    expect(hops(world, () => expect(world.register('l3', 'r', 'x').result()).toBe('x'))).toBe(2);
    expect(hops(world, () => expect(world.register('l1', 'r').result()).toBe('x'))).toBe(2);
    expect(world.register('l1', 'other').result()).toBeUndefined();
  });

  test.each([1, 2, 3, 4, 5])('duelling writers all finish and agree, with seed %i', (seed) => {
    const world = zones('classic', { seed });
    const chosen = world.learners.map(({ name }) => world.register(name, 'r', name)).map((write) => write.result());
    expect(new Set(chosen).size).toBe(1);
    expect(chosen[0]).toMatch(/^l\d$/);
  });

  test('a read that sees an unfinished vote finishes it, so no later read finds the register empty', () => {
    const world = new Script({ zoneDelayMs: 5 });
    world.network.drops = (_, { to, message }) => message.kind === 'registerAccept' && to !== 'a0';
    world.register('l0', 'r', 'x');
    world.clock.run(3);
    for (const name of ['l0', 'p0', 'a2']) world.crash(name);
    world.network.heal();
    expect(world.register('l1', 'r').result()).toBe('x');
    world.crash('a0');
    world.process('a2').start();
    expect(world.register('l1', 'r').result()).toBe('x');
  });
});
