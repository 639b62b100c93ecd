// Messages that arrive long after their time. Random runs seldom hold one up for long enough.
import { expect, test } from 'vitest';
import { memberNamed } from '../../../lib/paxos/membership.js';
import { Script } from '../script.js';

test('a fast proposal of an earlier ballot gets no vote in the next fast round', () => {
  const world = new Script({ mode: 'fast' });
  world.network.delays = (_, { message }) => (message.kind === 'fastAccept' ? 3000 : 0);
  world.append('l0', 'late');
  world.clock.run(5);
  world.crash('l0');
  world.proposers[0].input((core) => core.retire());
  world.expect(() => world.proposers[1].core.isFastRoundOpen, 'the next fast round', 2500);
  world.clock.run(3500);
  expect(world.network.sent.get('fastAccept')).toBeGreaterThan(0);
  expect(world.disk('a0').highestVotedSlot()).toBe(0);
});

test('a fast proposal for a slot that has been trimmed gets no vote', () => {
  const acceptorSettings = { retainBytes: 2000, retainForLaggardsBytes: 4000 };
  const world = new Script({ acceptors: 5, mode: 'fast', acceptorSettings });
  world.network.delays = (_, { to, message }) =>
    message.kind === 'fastAccept' && message.slot === 1 && to === 'a4' ? 5000 : 0;
  for (let i = 0; i < 30; i++) world.append('l0', `x${i}`).result();
  world.expect(() => world.disk('a4').state().trimmed > 0, 'trimming', 4000);
  world.clock.run(5000);
  expect(world.disk('a4').vote(1)).toBeUndefined();
});

test('a status from a disk that has since been replaced does not get that disk admitted again', () => {
  const world = new Script();
  const idOnDisk = () => world.disk('a2').state().diskId;
  const idInCluster = () => memberNamed(world.membership, 'a2').diskId;
  const statuses = [];
  world.network.tap = (from, envelope) => {
    if (from === 'a2' && envelope.to === 'p0' && envelope.message.kind === 'acceptorStatus') statuses.push(envelope);
  };
  world.expect(() => statuses.length > 0, 'a status');
  world.wipe('a2');
  world.startAll();
  world.expect(() => idInCluster() === idOnDisk() && world.isHealthy, 'the admission');
  const admitted = idOnDisk();

  const changes = world.watch('changing-epoch');
  world.network.delays = (from) => (from === 'a2' ? 200 : 0);
  world.network.drops = (from, { message }) => from === 'a2' && message.kind === 'acceptorStatus' && !message.pollId;
  world.proposers[0].input((core) => core.receive(world.process('a2'), statuses[0]));
  world.expect(() => changes.length > 0, 'the leader to act on it');
  world.clock.run(20);
  expect(world.time(() => world.append('l0', 'x').result())).toBeLessThan(1000);
  world.network.heal();
  world.clock.run(5000);
  expect([idOnDisk(), idInCluster()]).toEqual([admitted, admitted]);
});
