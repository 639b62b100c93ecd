// Lists that are out of date, or differ, must cost no write and found no second cluster.
import { expect, test } from 'vitest';
import { FIRST_RELEASE } from '../../lib/peer/levels.js';
import { HELD } from './faults/restarts.js';
import { RELEASE } from './launch.js';
import { Script } from './script.js';
import { World } from './world.js';

const statusAt = (world, learner) => world.process(learner).core.status();
const clustersOf = (world) => world.acceptors.map(({ name }) => world.disk(name).state().membership?.clusterId);

function restartWith(world, names, flags) {
  for (const name of names) {
    world.crash(name);
    Object.assign(world.flags(name), flags);
  }
}

test.each([[['l0']], [[]]])(
  'a learner that lists %j remembers that it has met another, through a restart',
  (learners) => {
    const world = new Script();
    restartWith(world, ['p0', 'p1', 'l0'], { learners });
    world.startAll();
    world.clock.run(4000);
    for (const name of ['l0', 'l1']) world.crash(name);
    world.process('l0').start();
    world.clock.run(3000);
    world.append('l0', 'x').result();
    world.wipe('a0');
    world.process('a0').start();
    world.clock.run(5000);
    const { processes, warnings } = statusAt(world, 'l0');
    expect(processes[0].problem).toMatch(/waits to be admitted: a change needs 2 learners/);
    expect(warnings.join()).toMatch(/l0 has met the learner l1.*--trim-copies 1/);

    world.wipe('l0');
    world.startAll();
    expect(world.read('l1').result()).toBe(1);
  },
);

test('a learner whose list has shrunk to itself is alone', () => {
  const world = new Script();
  world.crash('l1');
  restartWith(world, ['p0', 'p1', 'l0'], { learners: ['l0'] });
  world.wipe('a0');
  for (const name of ['a0', 'p0', 'p1', 'l0']) world.process(name).start();
  world.expect(() => statusAt(world, 'l0').healthy, 'the admission');
  expect(statusAt(world, 'l0').warnings).toEqual([]);
});

test('a proposer passes on the claim of a learner that the founder neither lists nor reaches', () => {
  const world = new Script({ founding: 'bounded' });
  for (const name of world.processes.keys()) name === 'l1' ? world.crash(name) : world.wipe(name);
  restartWith(world, ['p0', 'p1', 'l0'], { learners: ['l0'] });
  world.separate(['l1'], ['p0', 'l0']);
  for (const name of ['p1', 'l1']) world.process(name).start();
  world.clock.run(3000);
  world.startAll();
  world.clock.run(15_000);
  expect(clustersOf(world)).toEqual([undefined, undefined, undefined]);
});

test('a founder looks at the acceptors that only a learner lists', () => {
  const world = new Script({ acceptors: 1, spares: 2, proposers: 1, learners: 1 });
  for (const add of ['a1', 'a2']) world.change('l0', { add }).result();
  world.append('l0', 'x').result();
  const [clusterId] = clustersOf(world);
  for (const name of ['a0', 'l0', 'p0']) world.wipe(name);
  world.flags('l0').acceptors = ['a0', 'a1', 'a2'];
  world.network.delays = (from) => (from === 'a1' || from === 'a2' ? 300 : 0);
  world.startAll();
  world.clock.run(5000);
  expect(clustersOf(world)).toEqual([undefined, clusterId, clusterId]);
});

test.each([1, 2, 3])('two founders with different lists found one cluster (seed %i)', (seed) => {
  const flags = { p1: { acceptors: ['a1', 'a2'] } };
  const world = new World({ seed, acceptors: 3, proposers: 2, learners: 1, mode: 'classic', flags });
  world.startAll();
  expect(world.clock.until(() => world.isHealthy, 5000)).toBe(true);
  expect(new Set(clustersOf(world)).size).toBe(1);
  expect(statusAt(world, 'l0').warnings.join()).toMatch(/--acceptors differs from the members.*a1, a2 at p1/);
});

test('no disk may be lost while the acceptors cannot say what they have trimmed', () => {
  const world = new Script();
  expect(statusAt(world, 'l0').mayLose).toEqual({ acceptors: 1, learners: 1 });
  for (const name of ['a1', 'a2']) world.crash(name);
  world.clock.run(100);
  expect(statusAt(world, 'l0').mayLose).toEqual({ acceptors: 0, learners: 0 });
});

test('strict founders that hold each other back do not go ahead once they are cut apart', () => {
  const [near, far] = [{ acceptors: ['a0'] }, { acceptors: ['a1'] }];
  const flags = { p0: near, l0: near, p1: far, l1: far };
  const world = new World({ seed: 1, acceptors: 2, proposers: 2, learners: 2, mode: 'classic', flags });
  world.startAll();
  world.clock.run(3000);
  world.separate(['a0', 'p0', 'l0'], ['a1', 'p1', 'l1']);
  world.clock.run(15_000);
  expect(clustersOf(world)).toEqual([undefined, undefined]);
});

test('the level rises although no list of a learner or its proposer names the leader', () => {
  const world = new Script({ flags: { l1: { release: HELD } } });
  restartWith(world, ['p1', 'l0', 'l1'], { proposers: ['p1'] });
  world.flags('l1').release = RELEASE;
  world.separate(['p0'], ['p1']);
  world.startAll();
  world.network.heal();
  world.expect(() => statusAt(world, 'l0').level === 2, 'the level to rise');
  expect(world.leader.name).toBe('p0');
});

test('a proposer finds the members through a learner of the first release', () => {
  const flags = { l0: { release: FIRST_RELEASE } };
  const world = new Script({ acceptors: 1, spares: 1, proposers: 1, learners: 1, flags });
  world.change('l0', { add: 'a1', remove: 'a0' }).result();
  world.append('l0', 'x').result();
  for (const name of ['a0', 'p0']) world.crash(name);
  world.flags('p0').acceptors = ['a0'];
  world.process('p0').start();
  world.clock.run(3000);
  expect(world.append('l0', 'y').result()).toBe(2);
});

test('a learner with no list that crashes just after meeting another still asks for two copies', () => {
  const world = new Script({ acceptorSettings: { retainBytes: 2000, retainForLaggardsBytes: 4000 } });
  for (const name of ['l1', 'l0', 'p0', 'p1']) world.crash(name);
  for (const name of ['l0', 'p0', 'p1']) world.flags(name).learners = [];
  for (const name of ['l0', 'p0', 'p1']) world.process(name).start();
  world.clock.run(4000);
  world.append('l0', 'a').result();
  world.process('l1').start();
  world.expect(() => world.process('l0').core.learners.copies === 2, 'the meeting');
  for (const name of ['l0', 'l1']) world.crash(name);
  world.clock.run(3000);
  world.process('l0').start();
  for (let i = 0; i < 40; i++) world.append('l0', `x${i}`).result();
  world.clock.run(3000);
  expect(world.disk('a0').state().trimmed).toBeLessThanOrEqual(world.storedSlot('l1'));
});
