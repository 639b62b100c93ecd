import { expect, onTestFinished, test } from 'vitest';
import { batchOf, Script } from '../script.js';

function start() {
  const world = new Script();
  onTestFinished(() => world.close());
  return world;
}

test('a register write that waited at a learner which was behind is judged again in the new epoch', () => {
  const world = start();
  world.separate(['l1'], ['a0', 'a1', 'a2', 'p0', 'p1', 'l0']);
  world.change('l0', {}).result();
  const epoch = world.status('l1').epoch;
  const isAllowed = () => world.status('l1').epoch === epoch;
  const write = world.call('l1', (core, waiter) => core.register('r', Buffer.from('v'), { ...waiter, isAllowed }));
  world.clock.run(100);
  world.network.heal();
  expect(() => write.result()).toThrow(/rights changed/);
  expect(world.register('l0', 'r').result()).toBeUndefined();
});

test("another user can neither join a client's batch, nor go on under its id", () => {
  const world = start();
  const as = (user: string | undefined, sequence: number) =>
    world.submit('l0', { ...batchOf(sequence, `${user}${sequence}`), user });
  const [own, joined] = [as('ann', 1), as('bob', 1)];
  expect(own.result()).toHaveLength(1);
  expect(() => joined.result()).toThrow(/another user/);
  expect(() => as('bob', 2).result()).toThrow(/evicted/);
  // As after authentication is turned off.
  as(undefined, 2).result();
  expect(() => as('bob', 1).result()).toThrow(/forgotten/);
  expect(world.items('l0')).toEqual(['ann1', 'undefined2']);
});
