// Faults that are known and not mended. The manual names each as a limit. Each test pins today's wrong result, so that
// whoever mends the fault has to turn it round, and to take the limit out of the manual.
import { describe, expect, test } from 'vitest';
import { FIRST_RELEASE } from '../../../lib/peer/levels.js';
import { RELEASE } from '../launch.js';
import { itemCommand } from '../list.js';
import { Script } from '../script.js';
import { World } from '../world.js';
import { farBehind } from './far-behind.js';

const crash = (world, ...names) => names.map((name) => world.crash(name));
const start = (world, ...names) => names.map((name) => world.process(name).start());

describe('known failure', () => {
  // Acceptors dial nobody, and the first release names no members to a learner, so in these three nothing leads to
  // them. Nothing is lost, and a corrected list ends the stall.
  test('the cluster stalls if every list and every folder that is up names only a replaced acceptor', () => {
    const world = new Script({ acceptors: 1, spares: 1, proposers: 1, copies: 1 });
    world.append('l0', 'x').result();
    world.clock.run(1500);
    world.crash('l1');
    world.change('l0', { add: 'a1', remove: 'a0' }).result();
    crash(world, 'l0', 'p0');
    world.wipe('a0');
    for (const name of ['p0', 'l1']) world.flags(name).acceptors = ['a0'];
    start(world, 'a0', 'p0', 'l1');
    world.clock.run(5000);
    expect(() => world.append('l1', 'y').result()).toThrow(/--acceptors is out of date/);
  });

  test('a blank learner of the first release that lists only a replaced acceptor never joins', () => {
    const flags = { l1: { release: FIRST_RELEASE } };
    const world = new Script({ acceptors: 1, spares: 1, proposers: 1, flags });
    world.change('l0', { add: 'a1', remove: 'a0' }).result();
    for (const name of ['a0', 'l1']) world.wipe(name);
    world.flags('l1').acceptors = ['a0'];
    start(world, 'l1');
    world.clock.run(5000);
    expect(() => world.append('l1', 'x').result()).toThrow(/no quorum/);
  });

  test.each([
    ['its list is corrected', 'l1', { acceptors: ['a0', 'a1', 'a2'] }],
    ['a proposer is upgraded', 'p0', { release: RELEASE }],
  ])('a blank learner that lists only a blank acceptor, among the first release, waits until %s', (_, name, remedy) => {
    const flags = { p0: { release: FIRST_RELEASE }, l0: { release: FIRST_RELEASE } };
    const world = new Script({ proposers: 1, flags });
    for (const lost of ['a0', 'l1']) world.wipe(lost);
    world.flags('l1').acceptors = ['a0'];
    world.startAll();
    world.clock.run(5000);
    expect(() => world.append('l1', 'x').result()).toThrow(/no quorum/);

    world.crash(name);
    Object.assign(world.flags(name), remedy);
    world.startAll();
    expect(world.append('l1', 'y').result()).toBeGreaterThan(0);
  });

  // The first release neither asks for nor sends more than one page of votes at a time.
  test.each([[['l1']], [['a0', 'a1', 'a2']]])('a learner falls behind busy writers until %j are upgraded', (old) => {
    const flags = Object.fromEntries(old.map((name) => [name, { release: FIRST_RELEASE }]));
    const { world, lag } = farBehind(flags);
    const atFirst = lag();
    world.clock.run(3000);
    expect(lag()).toBeGreaterThanOrEqual(atFirst);

    for (const name of old) {
      world.crash(name);
      world.flags(name).release = RELEASE;
      start(world, name);
      world.clock.run(1000);
    }
    world.expect(() => lag() < 10, 'l1 to catch up');
  });

  test('four later runs of a rolled-back disk, heard of through a proposer, push out the proof', () => {
    const world = new Script();
    crash(world, 'a2', 'l1', 'p1');
    world.clock.run(3000);
    const copy = world.disk('a0').copy();
    world.register('l0', 'r', 'first').result();
    crash(world, 'a0', 'p0');
    world.putBack('a0', copy);
    world.separate(['l0'], ['a0']);
    for (let run = 0; run < 4; run++) {
      world.startAll();
      world.clock.run(2000);
      world.register('l0', `other${run}`, 'x').result();
      world.crash('a0');
    }
    world.network.heal();
    world.startAll();
    world.clock.run(3000);
    world.crash('a1');
    expect(world.register('l0', 'r', 'second').result()).toBe('second');
  });

  test('the loss of the first disk in the instant of the founding can leave two halves without a quorum', () => {
    const world = new World({ seed: 1, acceptors: 4, proposers: 2, learners: 2, mode: 'classic' });
    world.agreement.onEvent = () => {};
    const late = ['a1', 'a2'];
    world.network.drops = (from, { to, message }) =>
      (from === 'p1' && message.kind === 'install') ||
      (message.membership !== undefined &&
        (from === 'a0' ? to !== 'p0' : from === 'p0' && !['a0', ...late].includes(to)));
    world.network.tap = (_, { to, message }) =>
      late.includes(to) && message.kind === 'install' && world.process(to).pause();
    world.startAll();
    world.clock.until(() => world.process('a1').isPaused, 5000);
    world.clock.run(2);
    world.network.heal();
    world.network.tap = undefined;
    for (const name of ['p0', 'a0']) world.wipe(name);
    start(world, 'p0', 'a0');
    world.clock.until(() => world.epochOf('a0') === 1 && world.disk('a0').state().membership !== undefined, 2200);
    world.clock.run(50);
    world.startAll();
    world.clock.run(10_000);
    const clusters = new Set(world.acceptors.map(({ name }) => world.disk(name).state().membership?.clusterId));
    expect([clusters.size, world.leader, world.epochOf('l0')]).toEqual([2, undefined, 0]);
  });

  test('a recovery that nobody heard of replaces the cluster when its learner returns', () => {
    const world = new Script({ learners: 3 });
    world.agreement.onEvent = world.agreement.onSent = world.ledger.onApplied = () => {};
    crash(world, 'a1', 'a2');
    world.clock.run(3000);
    const recovered = world.watch('recovered');
    world.network.drops = (from) => from === 'l0' && recovered.length > 0;
    const order = { leastSlot: 0, answering: [], command: itemCommand('break') };
    world.call('l0', (core, waiter) => core.recover(order, waiter));
    world.expect(() => recovered.length > 0, 'the recovery');
    world.crash('l0');
    world.network.heal();
    start(world, 'a1', 'a2');
    world.append('l1', 'acknowledged').result();
    world.startAll();
    world.clock.run(5000);
    expect([world.items('l0'), world.items('l1')]).toEqual([['break'], ['acknowledged']]);
  });
});
