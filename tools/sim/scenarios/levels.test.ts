// Upgrades from the first release, which speaks only its own protos.
import { expect, test } from 'vitest';
import { FIRST_RELEASE } from '../../../lib/peer/levels.js';
import { HELD } from '../faults/restarts.js';
import { RELEASE } from '../launch.js';
import { Script } from '../script.js';

const NAMES = ['a0', 'a1', 'a2', 'p0', 'p1', 'l0', 'l1'];
const oldCluster = () =>
  new Script({ flags: Object.fromEntries(NAMES.map((name) => [name, { release: FIRST_RELEASE }])) });

function restartAs(world, name, release) {
  world.crash(name);
  world.flags(name).release = release;
  world.startAll();
  world.clock.run(2000);
}

test('the first release hears no later field, and no later kind of message', () => {
  const world = oldCluster();
  restartAs(world, 'l1', RELEASE);
  const heard = [];
  const { core } = world.process('p0');
  const receive = core.receive.bind(core);
  core.receive = (from, envelope) => {
    if (from.name === 'l1') heard.push(envelope.message);
    receive(from, envelope);
  };
  world.clock.run(2000);
  expect(new Set(heard.map(({ kind }) => kind))).toEqual(new Set(['report']));
  expect(heard[0]).toMatchObject({ progress: undefined, copies: 2, membership: { epoch: 1, level: 0, forks: [] } });
});

test('the level rises only when the last process is upgraded and lets it, and an old one is then turned away', () => {
  const world = oldCluster();
  world.register('l0', 'r', 'first').result();
  for (const [i, name] of NAMES.entries()) {
    restartAs(world, name, name === 'a1' ? HELD : RELEASE);
    expect([world.append('l0', name).result(), world.status('l0').level]).toEqual([i + 1, 1]);
  }
  expect(world.status('l0').levelNote).toBe('--hold-level is set at a1');

  restartAs(world, 'a1', RELEASE);
  world.expect(() => world.status('l0').level === 2, 'the level to rise');
  restartAs(world, 'p1', FIRST_RELEASE);
  expect(world.status('l0').processes.filter(({ up }) => !up)).toMatchObject([{ name: 'p1' }]);
  expect(world.register('l1', 'r', 'second').result()).toBe('first');
});

test('beside acceptors of the first release, no renewal leaves a learner two epochs behind', () => {
  const flags = Object.fromEntries(['a0', 'a1', 'a2', 'a3'].map((name) => [name, { release: FIRST_RELEASE }]));
  const world = new Script({ flags, spares: 1 });
  let isStopping = false;
  world.network.drops = (_, { to, message }) => {
    isStopping ||= message.kind === 'accept' && message.value.stop !== undefined;
    return isStopping && to === 'l1';
  };
  world.change('l0', { remove: 'a0', add: 'a3' }).result();
  world.crash('l1');
  world.network.heal();
  world.clock.run(1000);
  world.append('l0', 'x').result();
  expect(() => world.change('l0', {}).result()).toThrow(/needs 2 learners/);

  for (const name of ['a0', 'a1', 'l0', 'p0', 'p1']) world.wipe(name);
  for (const name of ['a1', 'l0', 'l1', 'p0', 'p1']) world.process(name).start();
  world.clock.run(3000);
  expect(world.read('l1').result()).toBe(1);
});

test.each([1, 2])('blank learners replay the log after %i renewals by a proposer of the first release', (renewals) => {
  const world = new Script({ learners: 3, copies: 3, proposers: 1, flags: { p0: { release: FIRST_RELEASE } } });
  world.wipe('l2');
  world.append('l0', 'kept').result();
  // The leader finishes any renewal that has got as far as a seal, however many learners are up.
  for (let epoch = 1; epoch <= renewals; epoch++) {
    const { clusterId } = world.membership;
    const seal = { clusterId, epoch, message: { kind: 'seal', after: '' } };
    world.acceptors[0].input((core) => core.receive(world.process('p0'), seal));
    world.expect(() => world.epochOf('a2') > epoch, 'the renewal');
    world.clock.run(1000);
  }
  for (const name of ['l0', 'l1']) world.wipe(name);
  world.startAll();
  expect(world.append('l0', 'next').result()).toBe(2);
  expect(world.items('l0')).toEqual(['kept', 'next']);
});
