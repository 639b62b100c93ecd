import { expect, test } from 'vitest';
import { ACTIONS, describeFault, faultKinds, SCOPES, schedule, victimsOf } from './faults.js';

const kinds = faultKinds(ACTIONS, SCOPES, ['acceptor', 'learner']);

function first(count, seed) {
  const faults = schedule(seed, kinds);
  return Array.from({ length: count }, () => faults.next().value);
}

test('a seed fixes the schedule', () => {
  expect(first(50, 7)).toEqual(first(50, 7));
  expect(first(50, 7).map(describeFault)).not.toEqual(first(50, 8).map(describeFault));
});

test('every kind of fault comes up before any repeats', () => {
  expect(new Set(first(kinds.length, 1).map(describeFault)).size).toBe(24);
});

test('only one disk is wiped at a time, and only one that can be replaced', () => {
  expect(faultKinds(['wipe'], SCOPES, ['learner']).map(describeFault)).toEqual(['wipe one learner']);
  expect(faultKinds(['wipe'], ['leader', 'role'], ['acceptor', 'learner'])).toEqual([]);
});

test('a fault hits one process, the leader or a role', () => {
  const members = ['p1', 'p0', 'p2'].map((name) => ({ name, role: 'proposer' }));
  members.push({ name: 'a0', role: 'acceptor' });
  const hit = (scope, pick = 0) => victimsOf({ scope, role: 'proposer', pick }, members, 'p1');
  expect([hit('one'), hit('one', 0.99), hit('leader'), hit('role')]).toEqual([
    ['p0'],
    ['p2'],
    ['p1'],
    ['p0', 'p1', 'p2'],
  ]);
});
