// Proposals that arrive long after their time. Random runs seldom hold one up for long enough.
import { expect, test } from 'vitest';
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
