import { expect, test } from 'vitest';
import { createLogger } from '../../../../lib/runtime/log.js';
import { applySlot, checkpoint, openState } from '../../../../test/support/local-learner.js';
import { Health } from './health.js';

/** A learner whose hash after each slot is the slot's number. */
function learner() {
  const host = { nowMs: 0, now: () => host.nowMs, log: createLogger('l0', 'silent') };
  const health = new Health('l0', host, { slot: 0, hash: 0 });
  for (let slot = 1; slot <= 9; slot++) health.applied(slot, slot);
  return {
    host,
    health,
    agrees: (peer: string, slot: number) => health.checkHashes(peer, [{ slot, hash: slot }]),
    differs: (peer: string, slot: number) => health.checkHashes(peer, [{ slot, hash: 99 }]),
  };
}

test.each([
  [0, 0, true],
  [0, 1, false],
  [1, 1, true],
  [0, 2, false],
  [1, 2, false],
  [2, 2, true],
])('with %i peers that agree and %i that differ, a learner is trusted: %s', (agreeing, differing, trusted) => {
  const { health, host, agrees, differs } = learner();
  for (let peer = 0; peer < agreeing; peer++) agrees(`same${peer}`, 5);
  for (let peer = 0; peer < differing; peer++) differs(`other${peer}`, 5);
  host.nowMs += 60_000;
  expect([health.doubt === '', health.alarms.list().length]).toEqual([trusted, differing]);
});

test('a peer that agreed only before the difference gets a moment to speak, and then counts for nothing', () => {
  const { health, host, agrees, differs } = learner();
  agrees('l1', 4);
  differs('l2', 5);
  expect(health.doubt).toBe('');
  host.nowMs += 3000;
  differs('l2', 8);
  expect(health.doubt).toMatch(/differs from that of l2 at slot 5/);
  agrees('l1', 6);
  expect(health.doubt).toBe('');
});

test('a learner in doubt gives no snapshot, until the peer that differs comes back blank', () => {
  const [state, other] = [openState(), openState()];
  applySlot(state, { put: { key: Buffer.from('k') } });
  applySlot(other);
  checkpoint(state);
  const wanted = { clusterId: 'c1', leastSlot: 1 };
  state.health.checkHashes('l1', other.health.hashes());
  expect(() => state.snapshot(wanted)).toThrow('in doubt');
  state.health.checkHashes('l1', openState().health.hashes());
  expect([state.snapshot(wanted).slot, state.alarms()]).toEqual([1, []]);
});
