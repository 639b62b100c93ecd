// What `synod recover` makes of a cluster that has lost a quorum of disks.
import { expect, test } from 'vitest';
import { itemCommand } from './list.js';
import { Script } from './script.js';

const order = (leastSlot = 0, answering = []) => ({ leastSlot, answering, command: itemCommand('break') });
const recover = (world, learner, given = order()) => world.call(learner, (core, waiter) => core.recover(given, waiter));
const plan = (world, learner) => world.call(learner, (core, waiter) => core.recover(undefined, waiter)).result();
const statusAt = (world, learner) => world.process(learner).core.status();

function lose(world, ...names) {
  for (const name of names) world.wipe(name);
  world.startAll();
  world.clock.run(3000);
}

function expectWorking(world, items) {
  world.expect(() => world.isHealthy, 'a healthy cluster');
  expect(world.append('l0', 'after').result()).toBe(items.length + 2);
  for (const { name } of world.learners) {
    world.read(name).result();
    expect(world.items(name)).toEqual([...items, 'break', 'after']);
  }
}

test('it is refused while the quorum is alive, even if only a proposer reaches it', () => {
  const world = new Script();
  world.clock.run(2000);
  expect(() => recover(world, 'l0').result()).toThrow(/quorum is alive: enough acceptors/);
  world.separate(['l0'], ['a1', 'a2']);
  world.clock.run(3000);
  expect(() => recover(world, 'l0').result()).toThrow(/quorum is alive: p\d reaches it/);
  // Now they do not even vote, since no learner has greeted them.
  for (const name of ['a1', 'a2']) world.crash(name);
  world.startAll();
  world.clock.run(3000);
  expect(() => recover(world, 'l0').result()).toThrow(/quorum is alive: p\d reaches it/);
});

test('it keeps the writes and registers that only one acceptor still has, and a report changes nothing', () => {
  const world = new Script();
  world.append('l0', 'a').result();
  world.clock.run(1000);
  world.crash('l1');
  world.append('l0', 'b').result();
  world.register('l0', 'r', 'first').result();
  world.clock.run(100);
  lose(world, 'a1', 'a2', 'l0');
  const { clusterId, problem } = statusAt(world, 'l1');
  expect(problem).toMatch(/lost for good.*synod recover/);

  const report = plan(world, 'l0');
  expect(report).toMatchObject({ learner: 'l1', learnerSlot: 1, lastSlot: 2, registers: 1, unusedSlots: 0 });
  expect(report.remains.map(({ name, state }) => `${name} ${state}`).join()).toBe(
    'a0 holds-data,a1 blank,a2 blank,l0 blank,l1 holds-data',
  );
  expect([statusAt(world, 'l1').clusterId, world.items('l1'), world.items('l0')]).toEqual([clusterId, ['a'], []]);

  const done = recover(world, 'l0', order(report.lastSlot)).result();
  expectWorking(world, ['a', 'b']);
  expect(statusAt(world, 'l1').clusterId).toBe(done.clusterId);
  expect(done.clusterId).not.toBe(clusterId);
  expect(world.register('l1', 'r', 'second').result()).toBe('first');
  expect(() => recover(world, 'l1').result()).toThrow(/quorum is alive/);
});

test('with no acceptor left, the newest learner is enough, whichever is asked', () => {
  const world = new Script({ learners: 3 });
  world.append('l0', 'a').result();
  world.clock.run(1000);
  world.crash('l0');
  world.append('l1', 'b').result();
  world.clock.run(1000);
  for (const name of ['p0', 'p1']) world.crash(name);
  lose(world, 'a0', 'a1', 'a2');
  recover(world, 'l0').result();
  expectWorking(world, ['a', 'b']);
});

test('with no learner left, an acceptor that has the whole log is enough, across renewals', () => {
  const world = new Script();
  world.append('l0', 'a').result();
  world.register('l0', 'r', 'first').result();
  world.change('l0', {}).result();
  world.append('l0', 'b').result();
  world.clock.run(100);
  for (const name of ['p0', 'p1']) world.crash(name);
  lose(world, 'a1', 'a2', 'l0', 'l1');
  recover(world, 'l1').result();
  expectWorking(world, ['a', 'b']);
  expect(world.register('l0', 'r', 'second').result()).toBe('first');
});

test('votes after a slot that nobody has are counted and not applied', () => {
  const world = new Script();
  world.append('l0', 'a').result();
  world.clock.run(1000);
  world.crash('l1');
  world.network.drops = (_, { to, message }) => to === 'a0' && message.kind === 'accept' && message.slot === 2;
  for (const item of ['b', 'c']) world.append('l0', item).result();
  world.clock.run(100);
  lose(world, 'a1', 'a2', 'l0');
  world.network.heal();
  expect(() => recover(world, 'l1', order(3)).result()).toThrow(/only 1 slots can be kept/);
  expect(recover(world, 'l1').result()).toMatchObject({ lastSlot: 1, unusedSlots: 2 });
  expectWorking(world, ['a']);
});

test('a member that does not answer keeps its place if the rest are a quorum, and is dropped if they are not', () => {
  const five = new Script({ acceptors: 5 });
  for (const name of ['a2', 'a3', 'a4']) five.wipe(name);
  for (const name of ['a2', 'a3']) five.process(name).start();
  five.clock.run(3000);
  expect(recover(five, 'l0').result().members).toEqual(['a0', 'a1', 'a2', 'a3', 'a4']);
  five.startAll();
  expectWorking(five, []);

  const three = new Script();
  for (const name of ['a1', 'a2']) three.wipe(name);
  three.clock.run(3000);
  expect(recover(three, 'l0').result().members).toEqual(['a0']);
  expectWorking(three, []);
});

test('old members that return with a learner and a proposer join the new cluster, or keep their data', () => {
  const world = new Script({ learners: 3 });
  world.append('l0', 'a').result();
  world.clock.run(1000);
  world.separate(['a0', 'l0', 'l1', 'p1'], ['a1', 'a2', 'l2', 'p0']);
  world.append('l2', 'lost').result();
  world.clock.run(1000);
  for (const name of ['a1', 'a2', 'l2', 'p0']) world.crash(name);
  world.network.heal();
  world.clock.run(3000);
  recover(world, 'l0').result();
  world.expect(() => statusAt(world, 'l1').leader === 'p1', 'a leader');

  const setAside = world.watch('set-aside');
  world.startAll();
  const write = world.append('l2', 'second cluster');
  expect(() => write.result()).toThrow(/holds slots 2 to 2 of a cluster that was recovered as/);
  expect(setAside.sort()).toEqual(['a1', 'a2']);
  expect(world.items('l2')).toEqual(['a', 'lost']);
  expect(world.process('l2').core.isCaughtUp).toBe(false);

  world.wipe('l2');
  world.startAll();
  expectWorking(world, ['a']);
});

test('old folders that are put back in place of a new member are set aside, and it is admitted again', () => {
  const world = new Script();
  world.append('l0', 'a').result();
  const [putBack] = ['a1', 'a2'].map((name) => world.unplug(name));
  lose(world);
  recover(world, 'l0').result();
  world.expect(() => world.isHealthy, 'a healthy cluster');
  putBack();
  world.startAll();
  world.clock.run(2000);
  expectWorking(world, ['a']);
});

test.each([0, 20, 60, 100, 200, 400, 800])(
  'a recovery whose learner dies after %i ms is whole or can be run again',
  (ms) => {
    const world = new Script({ zoneDelayMs: 10 });
    world.append('l0', 'a').result();
    world.clock.run(1000);
    world.crash('l0');
    world.append('l1', 'b').result();
    world.clock.run(1000);
    lose(world, 'a1', 'a2');
    const recovered = world.watch('recovered');
    recover(world, 'l0');
    world.clock.run(ms);
    world.crash('l0');
    lose(world);
    if (recovered.length === 0) recover(world, 'l0').result();
    expectWorking(world, ['a', 'b']);
  },
);

test('a cluster can be recovered twice', () => {
  const world = new Script();
  lose(world, 'a1', 'a2');
  recover(world, 'l0').result();
  world.expect(() => world.isHealthy, 'a healthy cluster');
  lose(world, 'a0', 'a1');
  recover(world, 'l1').result();
  expectWorking(world, ['break']);
});

test('it is refused if an acceptor of the plan has stopped, while restarted ones are still listening, and under a hold', () => {
  const world = new Script();
  for (const name of ['a1', 'a2']) world.crash(name);
  world.clock.run(3000);
  world.startAll();
  world.expect(() => statusAt(world, 'l0').processes[2].up, 'a2');
  expect(() => recover(world, 'l0').result()).toThrow(/quorum is alive/);

  lose(world, 'a1', 'a2');
  world.crash('a0');
  world.clock.run(100);
  expect(() => recover(world, 'l0', order(0, ['a0'])).result()).toThrow(/a0 has stopped answering/);

  const held = new Script({ flags: { p1: { release: { version: 'held', level: 2, holdLevel: 1 } } } });
  lose(held, 'a1', 'a2');
  expect(() => recover(held, 'l0').result()).toThrow(/p1 holds it back/);
});

test('a register that was carried after a gap in the votes is kept', () => {
  const world = new Script();
  world.clock.run(1000);
  world.crash('l1');
  world.network.drops = (_, { to, message }) => to === 'a0' && message.kind === 'accept' && message.slot === 1;
  world.append('l0', 'missed').result();
  world.register('l0', 'r', 'first').result();
  world.change('l0', {}).result();
  world.clock.run(100);
  lose(world, 'a1', 'a2', 'l0');
  world.network.heal();
  recover(world, 'l1').result();
  expectWorking(world, []);
  expect(world.register('l0', 'r', 'second').result()).toBe('first');
});

test('a blank learner forgets what was settled in the replaced cluster', () => {
  const world = new Script({ learners: 3 });
  world.change('l0', { remove: 'a2' }).result();
  world.clock.run(1000);
  for (const name of ['l1', 'l2']) world.crash(name);
  for (let i = 0; i < 20; i++) world.append('l0', `lost${i}`).result();
  world.separate(['l2'], ['l0']);
  world.wipe('l2');
  world.process('l2').start();
  world.expect(() => world.process('l2').core.lagSlots >= 20, 'l2 to hear of the slots');
  world.separate(['l2'], ['l1']);
  lose(world, 'a0', 'a1', 'a2', 'l0');
  recover(world, 'l1').result();
  world.network.heal();
  world.expect(() => world.isHealthy, 'a healthy cluster');
  expect(world.process('l2').core.lagSlots).toBe(0);
});

test('a learner that hears of the recovery answers no read from the old acceptors, and tells them', () => {
  const world = new Script({ learners: 3 });
  world.register('l2', 'carried', 'x').result();
  world.change('l2', {}).result();
  world.clock.run(500);
  world.separate(['a0', 'l0', 'l1', 'p1'], ['a1', 'a2', 'l2', 'p0']);
  world.append('l2', 'lost').result();
  world.clock.run(1000);
  for (const name of ['a1', 'a2', 'l2', 'p0']) world.crash(name);
  world.network.heal();
  world.clock.run(3000);
  recover(world, 'l0').result();
  world.separate(['a1', 'a2'], ['l0', 'l1', 'p1']);
  world.network.drops = (_, { message }) => message.kind === 'install';
  for (const name of ['a1', 'a2', 'l2']) world.process(name).start();
  world.clock.run(2000);
  expect(() => world.read('l2').result()).toThrow(/was recovered as/);
  expect(() => world.register('l2', 'carried').result()).toThrow(/was recovered as/);
  const setAside = world.watch('set-aside');
  world.network.drops = undefined;
  world.expect(() => setAside.length === 2, 'the old acceptors to leave');
});

test('two recoveries of one cluster both stop once they meet', () => {
  const world = new Script({ acceptors: 4 });
  world.agreement.onEvent = world.agreement.onSent = world.ledger.onApplied = () => {};
  world.separate(['a0', 'a1', 'l0', 'p0'], ['a2', 'a3', 'l1', 'p1']);
  world.clock.run(3000);
  for (const learner of ['l0', 'l1']) {
    recover(world, learner).result();
    expect(world.append(learner, learner).result()).toBe(2);
  }
  world.network.heal();
  world.clock.run(1500);
  for (const learner of ['l0', 'l1']) {
    expect(() => world.append(learner, 'x').result()).toThrow(/were both recovered from the same one/);
    expect(() => world.register(learner, 'r', learner).result()).toThrow(/were both recovered/);
  }
});

test('proposers that hear first of a recovery that came to nothing join the one that runs', () => {
  const world = new Script({ learners: 3 });
  world.agreement.onEvent = world.agreement.onSent = world.ledger.onApplied = () => {};
  lose(world, 'a1', 'a2');
  const recovered = world.watch('recovered');
  world.network.drops = (from) => from === 'l0' && recovered.length > 0;
  recover(world, 'l0');
  world.expect(() => recovered.length > 0, 'the first recovery');
  world.crash('l0');
  world.network.heal();
  world.clock.run(3000);
  recover(world, 'l1').result();
  world.clock.run(3000);
  for (const name of ['p0', 'p1']) world.crash(name);
  world.separate(['p0', 'p1'], ['a0', 'a1', 'a2', 'l1', 'l2']);
  world.startAll();
  world.clock.run(300);
  world.network.heal();
  expect(world.append('l1', 'x').result()).toBe(2);
});
