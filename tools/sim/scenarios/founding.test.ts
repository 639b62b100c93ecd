// Blank is not new: a cluster is founded only if nobody knows of an earlier one.
import { expect, test } from 'vitest';
import { Script } from '../script.js';
import { World } from '../world.js';

const SIZE = { seed: 1, acceptors: 3, proposers: 2, learners: 2, mode: 'classic' };

test('a cluster that has outgrown its flags takes back the blank processes that they name', () => {
  const world = new Script({ acceptors: 1, spares: 2, flags: { p0: { learners: [] }, p1: { learners: [] } } });
  for (const add of ['a1', 'a2']) world.change('l0', { add }).result();
  world.append('l0', 'x').result();
  const { clusterId } = world.membership;
  for (const name of ['a0', 'l0', 'p0']) world.wipe(name);
  // Those that know better are slower to reach the others than these are to reach each other.
  world.separate(['a0', 'l0', 'p0'], ['p1', 'l1']);
  world.startAll();
  world.clock.run(1500);
  world.network.heal();
  world.expect(() => world.isHealthy, 'a0 and l0 to rejoin');
  expect([world.status('l0').clusterId, world.read('l0').result()]).toEqual([clusterId, 1]);
});

test.each(['strict', 'bounded'])('with %s founding, the last copy keeps blank acceptors from founding', (founding) => {
  const world = new Script({ founding });
  world.append('l0', 'x').result();
  world.clock.run(1000);
  for (const name of world.processes.keys()) name === 'l1' ? world.crash(name) : world.wipe(name);
  world.startAll();
  world.clock.run(15_000);
  expect(world.acceptors.filter(({ name }) => world.disk(name).state().membership)).toEqual([]);
  expect(world.items('l1')).toEqual(['x']);
  expect(world.status('l1').problem).toMatch(/lost for good.*Keep every folder/);
  expect(world.learners[0].core.refusal).toMatch(/l1 holds the data/);
});

test.each([
  ['strict', false],
  ['bounded', true],
  ['never', false],
])('%s founding, while a listed learner stays away, founds by itself: %s', (founding, byItself) => {
  const world = new World({ ...SIZE, founding });
  world.startAll();
  world.crash('l1');
  world.clock.run(9000);
  expect(world.membership).toBeUndefined();
  world.clock.run(6000);
  expect(world.membership !== undefined).toBe(byItself);

  let founded: unknown;
  const waiter = { deadlineMs: 20_000, resolve: (answer) => (founded = answer), reject: () => {} };
  world.learners[0].input((core) => core.found(waiter));
  world.clock.run(2000);
  expect([founded, world.membership.epoch]).toEqual([!byItself, 1]);
});

test('learners that are given no list find each other, and keep two copies', () => {
  const flags = Object.fromEntries(['p0', 'p1', 'l0', 'l1'].map((name) => [name, { learners: [] }]));
  const world = new Script({ flags, acceptorSettings: { retainBytes: 2000, retainForLaggardsBytes: 4000 } });
  world.crash('l1');
  for (let i = 0; i < 50; i++) world.append('l0', `x${i}`).result();
  world.clock.run(3000);
  expect([world.disk('a0').state().trimmed, world.status('l0').healthy]).toEqual([0, false]);

  world.startAll();
  world.expect(() => world.disk('a0').state().trimmed > 40, 'trimming');
  world.wipe('l1');
  world.startAll();
  expect(world.read('l1').result()).toBe(50);
});

test('a member that a late offer has taken into another founding does not hold up the one that has a quorum', () => {
  const world = new World(SIZE);
  world.agreement.onEvent = () => {};
  // Only p0 hears that a0 has taken the offer, and a1 is frozen with the copy unread.
  world.network.drops = (from, { to, message }) =>
    (from === 'p1' && message.kind === 'install') ||
    (message.membership !== undefined && (from === 'a0' ? to !== 'p0' : from === 'p0' && to !== 'a0' && to !== 'a1'));
  world.network.tap = (_, { to, message }) => to === 'a1' && message.kind === 'install' && world.process('a1').pause();
  world.startAll();
  world.clock.until(() => world.process('a1').isPaused, 5000);
  world.clock.run(2);
  world.network.heal();
  world.network.tap = undefined;
  for (const name of ['p0', 'a0']) world.wipe(name);
  for (const name of ['p0', 'a0']) world.process(name).start();
  world.clock.until(() => world.disk('a0').state().membership !== undefined, 2200);
  world.clock.run(50);
  world.process('a1').resume();
  world.clock.run(5000);
  const [first, second] = ['a0', 'a1'].map((name) => world.disk(name).state().membership.clusterId);
  expect(second).not.toBe(first);
  expect(world.leader).toBeDefined();
});

test('a blank learner stores no membership that a quorum has not entered', () => {
  const world = new World(SIZE);
  world.network.drops = (_, { to, message }) => message.kind === 'install' && to !== 'a0';
  world.startAll();
  world.clock.run(5000);
  expect([world.epochOf('a0'), world.epochOf('l0')]).toEqual([1, 0]);
  world.network.heal();
  expect(world.clock.until(() => world.isHealthy, 5000)).toBe(true);
});
