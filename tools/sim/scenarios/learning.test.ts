// How learners get the log, and apply each command once.
import { expect, test } from 'vitest';
import { itemCommand, positionOf } from '../list.js';
import { batchOf, Script } from '../script.js';
import { farBehind } from './far-behind.js';

const TIGHT = { retainBytes: 2000, retainForLaggardsBytes: 4000 };

test.each([1, 2, 3, 4, 5, 6])(
  'a large value reaches another learner once, and not by way of the acceptor that gets it late (seed %i)',
  (seed) => {
    const world = new Script({ seed });
    world.network.weather = { ...world.network.weather, jitterMs: 1 };
    world.clock.run(10_000);
    // An idle leader does not know which acceptors are prompt.
    world.append('l0', 'first').result();
    world.clock.run(50);
    const [late, carriers] = [[], []];
    world.network.tap = (from, { to, message, slackMs }) => {
      if (message.kind === 'accept' && slackMs > 0) late.push(to);
      if (message.kind === 'voted' && message.vote.value) carriers.push(`${from} to ${to}`);
    };
    world.call('l0', (core, waiter) => core.execute(itemCommand('large', 5000), waiter)).result();
    world.clock.run(20);
    expect([late, carriers]).toEqual([['a2'], ['a0 to l1']]);
  },
);

test('a learner learns an old slot although one of its two voters is gone', () => {
  const world = new Script({ learners: 2 });
  world.crash('l1');
  world.crash('a2');
  world.append('l0', 'x').result();
  world.clock.run(200);
  for (const name of ['a1', 'l0']) world.crash(name);
  const learned = world.watch('learned-by-value-rule');
  for (const name of ['a2', 'l1']) world.process(name).start();
  expect(world.read('l1').result()).toBe(1);
  expect(learned).toEqual(['l1']);
});

test('acceptors trim only what two learners hold, and a third then loads a snapshot', () => {
  const world = new Script({ learners: 3, acceptorSettings: TIGHT });
  for (const name of ['l1', 'l2']) world.crash(name);
  for (let i = 0; i < 50; i++) world.append('l0', `x${i}`).result();
  world.clock.run(2000);
  expect(world.disk('a0').state().trimmed).toBe(0);

  const snapshots = world.watch('snapshot-wanted');
  world.process('l1').start();
  world.expect(() => world.disk('a0').state().trimmed > 40, 'trimming');
  world.process('l2').start();
  expect(world.read('l2').result()).toBe(50);
  expect(snapshots).toEqual(['l2']);
});

test('writes are refused, and nothing is lost, while too few learners let the log be trimmed', () => {
  const world = new Script({ acceptorSettings: { ...TIGHT, logLimitBytes: 10_000 } });
  world.crash('l1');
  const first = world.submit('l0', batchOf(1, 'x')).result();
  let last = 0;
  expect(() => {
    for (let i = 1; i < 30; i++) last = world.append('l0', `x${i}`).result();
  }).toThrow(/logs are full/);
  expect(last).toBeGreaterThan(10);
  world.clock.run(1000);
  expect(world.submit('l0', batchOf(1, 'x')).result()).toEqual(first);
  expect(() => world.append('l0', 'refused').result()).toThrow(/logs are full/);
  world.startAll();
  world.clock.run(3000);
  expect(world.append('l0', 'accepted').result()).toBe(last + 1);
});

test('a read that the old acceptors answer is repeated in the new epoch', () => {
  const world = new Script({ acceptors: 1, spares: 1 });
  // The old acceptor never hears of the new epoch, and l1 hears nothing of it yet.
  world.network.drops = (_, { to, message }) => {
    if (message.kind === 'accept' && message.value.stop) world.separate(['l1'], ['a0', 'a1', 'p0', 'p1', 'l0']);
    return to === 'a0' && message.kind === 'install';
  };
  world.change('l0', { add: 'a1', remove: 'a0' }).result();
  expect(world.append('l0', 'x').result()).toBe(1);
  for (const [from, to] of [
    ['l1', 'a0'],
    ['a0', 'l1'],
  ])
    world.network.mend(from, to);
  const read = world.read('l1');
  world.clock.run(1000);
  expect(read.answer).toBeUndefined();
  world.network.heal();
  expect(read.result()).toBe(1);
});

test('batches that are chosen out of order apply in the order sent', () => {
  const world = new Script({ zoneDelayMs: 25 });
  const reordered = world.watch('reordered');
  let submits = 0;
  world.network.delays = (_, { message }) => (message.kind === 'submit' && ++submits === 1 ? 100 : 0);
  const answers = ['a', 'b', 'c'].map((item, i) => {
    const answer = world.submit('l0', batchOf(i + 1, item));
    world.clock.run(1);
    return answer;
  });
  expect(answers.flatMap((answer) => answer.result().map(positionOf))).toEqual([1, 2, 3]);
  expect(reordered).not.toEqual([]);
});

test('a retry from a client that has been evicted is an error, not a second effect', () => {
  const world = new Script({ maxClients: 2 });
  world.submit('l0', batchOf(1, 'a')).result();
  for (const client of ['d', 'e']) world.submit('l0', { ...batchOf(1, client), client }).result();
  expect(() => world.submit('l0', batchOf(1, 'a')).result()).toThrow(/evicted/);
  expect(world.read('l1').result()).toBe(3);
});

test('an urgent command overtakes the writes that wait at its learner', () => {
  const world = new Script();
  const queued = Array.from({ length: 8 }, (_, index) =>
    world.call('l0', (core, waiter) => core.execute(itemCommand(`large${index}`, 1_100_000), waiter)),
  );
  const urgent = world.call('l0', (core, waiter) => core.execute(itemCommand('urgent'), { ...waiter, isUrgent: true }));
  expect(positionOf(urgent.result())).toBeLessThan(4);
  for (const each of queued) each.result();
  expect(world.read('l0').result()).toBe(9);
});

test('a learner that catches up over a slow link gains on writers that fill a page in each round trip', () => {
  const { world, lag, snapshots } = farBehind();
  expect(lag()).toBeGreaterThan(50);
  world.expect(() => lag() < 10, 'l1 to catch up');
  expect(snapshots).toEqual([]);
});
