// An acceptor's folder is put back from an earlier copy.
import { expect, test } from 'vitest';
import { HELD } from '../faults/restarts.js';
import { RELEASE } from '../launch.js';
import { Script } from '../script.js';

test('a folder that has gone back counts as blank, so what it voted for is not won again', () => {
  const world = new Script();
  const copy = world.disk('a0').copy();
  world.crash('a2');
  world.register('l0', 'r', 'first').result();
  world.append('l0', 'x').result();
  const noticed = world.watch('rolled-back');
  for (const name of ['a0', 'a1']) world.crash(name);
  world.putBack('a0', copy);
  for (const name of ['a0', 'a2']) world.process(name).start();
  expect(() => world.register('l1', 'r', 'second').result()).toThrow(/no quorum.*a0 has a new disk/);

  world.startAll();
  world.expect(() => world.isHealthy, 'a0 to be admitted');
  expect([noticed, world.register('l1', 'r', 'second').result(), world.read('l1').result()]).toEqual([
    ['a0'],
    'first',
    1,
  ]);
});

/** Everything is down. Only a1 and l0 know of the second write, for a0 has been put back. */
function afterColdRollback() {
  const world = new Script();
  world.append('l0', 'first').result();
  world.clock.run(1500);
  const copy = world.disk('a0').copy();
  for (const name of ['a2', 'l1']) world.crash(name);
  world.append('l0', 'second').result();
  world.clock.run(1500);
  for (const name of world.processes.keys()) world.crash(name);
  world.putBack('a0', copy);
  return world;
}

function expectBothWrites(world) {
  const noticed = world.watch('rolled-back');
  for (const name of ['a1', 'l0']) world.process(name).start();
  world.expect(() => noticed.length > 0, 'the rollback to be noticed');
  world.clock.run(1500);
  world.startAll();
  expect([world.read('l1').result(), world.items('l1')]).toEqual([2, ['first', 'second']]);
}

test('after a cold start, no leader is elected before a learner has shown its marks', () => {
  const world = afterColdRollback();
  const elected = world.watch('elected');
  for (const name of ['a0', 'a2', 'p0']) world.process(name).start();
  world.clock.run(3000);
  expect(elected).toEqual([]);
  expectBothWrites(world);
});

test('a leader that was elected with the promise of a rolled-back disk starts again once that is noticed', () => {
  const world = afterColdRollback();
  const elected = world.watch('elected');
  for (const name of ['a0', 'a2', 'p0', 'l1']) world.process(name).start();
  world.expect(() => elected.length > 0, 'an election');
  world.crash('l1');
  expectBothWrites(world);
});

test.each(['a voter', 'blank'])(
  'a copy that was %s does not vote in a later epoch before a learner has come',
  (was) => {
    const world = new Script();
    if (was === 'blank') world.wipe('a0');
    const copy = world.disk('a0').copy();
    world.startAll();
    if (was === 'a voter') world.change('l0', {});
    world.expect(() => world.disk('a0').state().membership?.epoch === 2, 'the next epoch');
    world.clock.run(1000);
    world.append('l0', 'x').result();
    world.clock.run(100);

    for (const name of ['a0', 'p0', 'p1']) world.crash(name);
    world.putBack('a0', copy);
    world.separate(['a0'], ['l0', 'l1']);
    const said = new Set();
    world.network.tap = (from, { message }) => from === 'a0' && said.add(message.kind);
    world.startAll();
    world.append('l0', 'y').result();
    expect([world.disk('a0').state().membership.epoch, [...said]]).toEqual([2, ['acceptorStatus']]);
  },
);

test('the learner that acknowledges a register is a witness of its votes', () => {
  const world = new Script();
  for (const name of ['a2', 'p1']) world.crash(name);
  world.clock.run(3000);
  const copy = world.disk('a0').copy();
  world.network.drops = (from, { to }) => from === 'a0' && to.startsWith('l');
  world.register('l0', 'r', 'first').result();
  for (const name of ['a0', 'a1', 'p0']) world.crash(name);
  world.network.heal();
  world.putBack('a0', copy);
  for (const name of ['a0', 'a2', 'p0']) world.process(name).start();
  expect(() => world.register('l0', 'r', 'second').result()).toThrow(/a0 has a new disk/);
});

test('marks of a later run that come through a proposer do not replace the proof of a rollback', () => {
  const world = new Script();
  for (const name of ['a2', 'l1', 'p1']) world.crash(name);
  world.clock.run(3000);
  const copy = world.disk('a0').copy();
  world.register('l0', 'r', 'first').result();
  for (const name of ['a0', 'p0']) world.crash(name);
  world.putBack('a0', copy);
  world.separate(['l0'], ['a0']);
  const noticed = world.watch('rolled-back');
  world.startAll();
  world.clock.run(2000);
  for (let i = 0; i < 5; i++) world.register('l0', `other${i}`, 'x').result();
  expect(noticed).toEqual([]);
  world.network.heal();
  world.expect(() => noticed.length > 0, 'the rollback to be noticed');
});

test('a mark that a learner hears of only after it has connected is shown too', () => {
  const world = new Script();
  for (const name of ['a2', 'p1']) world.crash(name);
  world.clock.run(3000);
  const copy = world.disk('a0').copy();
  world.network.drops = (from, { to }) => from === 'a0' && to.startsWith('l');
  let isSent = false;
  world.network.delays = (_, { message }) => {
    isSent ||= message.kind === 'registerResult';
    return isSent ? 600 : 0;
  };
  const write = world.register('l0', 'r', 'first');
  world.expect(() => isSent, 'the result to leave');
  world.separate(['p0'], ['a0']);
  world.crash('a0');
  world.putBack('a0', copy);
  world.network.drops = world.network.delays = undefined;
  const noticed = world.watch('rolled-back');
  world.process('a0').start();
  world.clock.run(300);
  expect(noticed).toEqual([]);
  expect(write.result()).toBe('first');
  world.expect(() => noticed.length > 0, 'the rollback to be noticed');
});

test.each([0, 4])('a learner that loads a snapshot keeps its own marks, after %i earlier runs', (runs) => {
  const world = new Script({ acceptorSettings: { retainBytes: 2000, retainForLaggardsBytes: 4000 }, copies: 1 });
  const restart = () => {
    world.crash('a0');
    world.process('a0').start();
    world.clock.run(1000);
  };
  for (let run = 0; run < runs; run++) {
    restart();
    world.append('l0', `run${run}`).result();
    world.clock.run(1000);
  }
  for (const name of ['a2', 'l1']) world.crash(name);
  for (let i = 0; i < 30; i++) world.append('l0', `x${i}`).result();
  world.clock.run(3000);
  const copy = world.disk('a0').copy();
  world.network.drops = (from, { to }) => from === 'a0' && to === 'l0';
  world.separate(['l0'], ['l1']);
  world.process('l1').start();
  restart();
  world.register('l1', 'r', 'first').result();
  world.clock.run(1500);
  const loaded = world.watch('snapshot-wanted');
  world.join(['l0'], ['l1']);
  world.clock.run(3000);
  expect(loaded).toContain('l1');

  for (const name of world.processes.keys()) world.crash(name);
  world.putBack('a0', copy);
  const noticed = world.watch('rolled-back');
  for (const name of ['a0', 'l1']) world.process(name).start();
  world.expect(() => noticed.length > 0, 'the rollback to be noticed');
});

test('an old folder that was admitted again is not expelled when its only witness returns', () => {
  const world = new Script({ learners: 3 });
  const copy = world.disk('a0').copy();
  world.separate(['a0'], ['l0', 'l1']);
  world.append('l2', 'x').result();
  world.clock.run(1500);
  world.crash('l2');
  world.wipe('a0');
  world.network.heal();
  world.process('a0').start();
  world.expect(() => world.epochOf('a0') === 2, 'the admission of the blank disk', 10_000);
  for (const name of ['a0', 'p0', 'p1']) world.crash(name);
  world.putBack('a0', copy);
  for (const name of ['a0', 'p0', 'p1']) world.process(name).start();
  world.expect(() => world.epochOf('a0') === 3, 'the admission of the copy', 10_000);
  world.clock.run(3000);
  expect(world.status('l0').mayLose.acceptors).toBe(1);
  world.wipe('a1');
  world.process('l2').start();
  world.clock.run(500);
  world.process('a1').start();
  world.clock.run(3000);
  expect(world.append('l0', 'y').result()).toBe(2);
});

test('a folder from before the level rose waits for the learners like any other', () => {
  const world = new Script({ flags: { p1: { release: HELD } } });
  const copy = world.disk('a0').copy();
  world.crash('p1');
  world.flags('p1').release = RELEASE;
  world.startAll();
  world.expect(() => world.status('l0').level === 2, 'the level to rise');
  world.crash('a2');
  world.register('l0', 'r', 'first').result();
  world.clock.run(1500);
  for (const name of world.processes.keys()) world.crash(name);
  world.putBack('a0', copy);
  for (const name of ['a0', 'p0']) world.process(name).start();
  const listening = [];
  world.network.tap = (from, { message }) =>
    from === 'a0' && message.kind === 'acceptorStatus' && listening.push(message.listening);
  world.clock.run(3000);
  expect(new Set(listening)).toEqual(new Set([true]));
});

test("a node's own learner does not end its acceptor's wait for witnesses, unless no other comes", () => {
  const world = new Script({ acceptors: 1, acceptorSettings: { ownLearner: 'l0' } });
  const waitMs = () => {
    world.crash('a0');
    world.process('a0').start();
    return world.time(() => world.append('l0', `at ${world.clock.nowMs}`).result());
  };
  expect(waitMs()).toBeLessThan(1500);
  world.crash('l1');
  expect(waitMs()).toBeGreaterThan(2000);
});

test('a crash between installing a snapshot and the next checkpoint keeps the marks', () => {
  const world = new Script({ acceptorSettings: { retainBytes: 2000, retainForLaggardsBytes: 4000 }, copies: 1 });
  for (const name of ['a2', 'l1']) world.crash(name);
  for (let i = 0; i < 30; i++) world.append('l0', `x${i}`).result();
  world.clock.run(3000);
  const copy = world.disk('a0').copy();
  world.network.drops = (from, { to }) => from === 'a0' && to === 'l0';
  world.separate(['l0'], ['l1']);
  world.process('l1').start();
  world.register('l1', 'r', 'first').result();
  world.clock.run(1500);
  let isInstalled = false;
  world.process('l1').core.snapshotEnded = () => {
    isInstalled = true;
  };
  world.join(['l0'], ['l1']);
  world.expect(() => isInstalled, 'the snapshot');
  for (const name of world.processes.keys()) world.crash(name);
  world.putBack('a0', copy);
  world.network.heal();
  for (const name of ['a0', 'a2', 'p0', 'l1']) world.process(name).start();
  expect(() => world.register('l1', 'r', 'second').result()).toThrow(/a0 has a new disk/);
});
