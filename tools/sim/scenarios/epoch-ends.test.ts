// No register may be lost when an epoch ends.
import { expect, test } from 'vitest';
import { Script } from '../script.js';

test('a leader that hears that the slot of its carry is settled does not take the carry for chosen', () => {
  const world = new Script();
  const { network } = world;
  world.register('l0', 'winner', 'alice').result();

  // p0 is cut off from a1 and a2 just as it proposes the registers, and p1 never gets to seal them.
  let carrySlot = 0;
  network.drops = (from, { to, message }) => {
    if (from === 'p0' && message.kind === 'accept' && carrySlot === 0) {
      carrySlot = message.slot;
      world.separate(['p0'], ['a1', 'a2']);
      world.separate(['p1'], ['a0']);
      for (const name of ['a1', 'a2']) network.reset('p0', name);
      world.process('p0').setClockRate(0.01);
      return to !== 'a0';
    }
    return from === 'p1' && message.kind === 'seal';
  };
  world.change('l0', {});
  world.expect(() => world.proposers[1].core.isLeader, 'the takeover');
  world.expect(() => world.disk('a1').state().settled > 0, 'p1 to fill the slot, and to say so');
  expect(world.disk('a1').state().settled).toBe(carrySlot);

  world.join(['p0'], ['a1']);
  network.redial('p0');
  world.clock.run(5);
  world.crash('p1');
  world.process('p0').setClockRate(1);
  world.clock.run(2000);
  network.heal();
  world.startAll();
  world.expect(() => world.membership.epoch === 2 && world.isHealthy, 'the next epoch');
  expect(world.register('l1', 'winner', 'bob').result()).toBe('alice');
});

test('no stop entry is proposed until a learner has confirmed the registers', () => {
  const world = new Script();
  world.register('l0', 'r', 'first').result();
  let stops = 0;
  world.network.drops = (_, { message }) => {
    if (message.kind === 'accept' && message.value.stop) stops++;
    return message.kind === 'report';
  };
  const renewal = world.change('l0', {});
  world.clock.run(1500);
  expect([world.machine('l0').database.register('r')?.toString(), stops]).toEqual(['first', 0]);
  world.network.heal();
  renewal.result();
});

test('a snapshot of the same epoch does not pass for the new epoch that a backup waits for', () => {
  const world = new Script({ learners: 3, acceptorSettings: { retainBytes: 2000, retainForLaggardsBytes: 4000 } });
  world.register('l0', 'r', 'kept').result();
  world.crash('l2');
  for (let i = 0; i < 50; i++) world.append('l0', `x${i}`).result();
  world.expect(() => world.disk('a0').state().trimmed > 40, 'trimming');

  const snapshots = world.watch('snapshot-wanted');
  world.network.drops = (_, { message }) => message.kind === 'change';
  world.startAll();
  const renewal = world.change('l2', {});
  world.expect(() => world.items('l2').length === 50, 'the snapshot');
  world.clock.run(100);
  expect([snapshots, renewal.answer]).toEqual([['l2'], undefined]);
  world.network.heal();
  renewal.result();
  expect(world.machine('l2').database.register('r')?.toString()).toBe('kept');
});
