import { expect, test } from 'vitest';
import { RolloutGate } from './rollout-gate.js';

const HOUR_MS = 3_600_000;
const peer = (name) => ({ name, role: { a: 'acceptor', p: 'proposer', l: 'learner' }[name[0]] });

function started(name) {
  const world = { nowMs: 0, callers: [], dialled: {}, isWorking: true };
  const gate = new RolloutGate({
    self: peer(name),
    now: () => world.nowMs,
    dialled: () => Object.entries(world.dialled).map(([other, isUp]) => ({ ...peer(other), isUp })),
    callers: () => world.callers.map(peer),
    isWorking: () => world.isWorking,
    hasSpareVoter: () => true,
  });
  const hear = (from, names, hasSpareVoter = true) =>
    gate.receive(peer(from), { kind: 'contacts', peers: [name, ...names].map(peer), hasSpareVoter });
  const muchLater = () => {
    world.nowMs += HOUR_MS;
    gate.tick();
    return gate.check();
  };
  return { world, gate, hear, muchLater };
}

test('an acceptor waits for every proposer and learner that runs, however long, and then stays ready', () => {
  const { world, gate, hear, muchLater } = started('a0');
  world.callers = ['l0'];
  gate.tick();
  expect(gate.take()).toMatchObject([{ to: 'l0', message: { kind: 'askContacts' } }]);
  hear('l0', ['a1', 'p0', 'l1']);
  expect(muchLater()).toBe('has yet to be reached by p0, l1');
  gate.take();
  world.callers.push('p0');
  hear('l0', ['a1', 'p0']);
  expect(gate.check()).toBe('');
  world.callers = [];
  expect(muchLater()).toBe('');
  expect(gate.take()).toEqual([]);
});

test('a proposer must reach those that run, and be reached by them', () => {
  const { world, hear, muchLater } = started('p0');
  world.dialled = { a0: true, a1: false, a2: false, p1: true };
  world.callers = ['l0'];
  hear('l0', ['a0', 'a1', 'p1']);
  expect(muchLater()).toBe('has yet to reach a1');
  world.dialled.a1 = true;
  expect(muchLater()).toBe('has yet to be reached by p1');
  world.callers.push('p1');
  expect(muchLater()).toBe('');
});

test.each(['a0', 'p0'])('%s does not go by the word of a proposer, or of a learner that has gone', (name) => {
  const { world, hear, muchLater } = started(name);
  world.callers = ['p1'];
  hear('p1', []);
  hear('l0', []);
  expect(muchLater()).toBe('has yet to hear from a learner');
  world.callers.push('l0');
  expect(muchLater()).toBe('');
});

test('an acceptor holds the rollout while there is no voter to spare, and names that first', () => {
  const { world, hear, muchLater } = started('a0');
  world.callers = ['l0'];
  hear('l0', ['a1', 'l1'], false);
  expect(muchLater()).toMatch(/would lose the quorum/);
  hear('l0', ['a1', 'a2']);
  expect(muchLater()).toBe('');
});

test('links that were complete before the process could work do not open the gate for good', () => {
  const { world, hear, muchLater } = started('a0');
  Object.assign(world, { callers: ['l0'], isWorking: false });
  hear('l0', []);
  expect(muchLater()).toBe('');
  world.isWorking = true;
  hear('l0', ['p0']);
  expect(muchLater()).toBe('has yet to be reached by p0');
});

test('a learner waits for nobody, and answers those that ask', () => {
  const { world, gate, muchLater } = started('l0');
  world.dialled = { a0: true, a1: false };
  expect(muchLater()).toBe('');
  gate.receive(peer('a0'), { kind: 'askContacts' });
  expect(gate.take()).toMatchObject([{ to: 'a0', message: { peers: [peer('a0')], hasSpareVoter: true } }]);
});
