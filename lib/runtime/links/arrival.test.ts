import { expect, test } from 'vitest';
import { Arrival, STALE_NAMES_MS } from './arrival.js';

const peer = (name) => ({ name, role: { a: 'acceptor', p: 'proposer', l: 'learner' }[name[0]] });

function arriving(name, { usesNames = true } = {}) {
  const world = { nowMs: 0, callers: [], dialled: {} };
  const arrival = new Arrival({
    self: peer(name),
    now: () => world.nowMs,
    usesNames: () => usesNames,
    dialled: () => Object.entries(world.dialled).map(([other, isUp]) => ({ ...peer(other), isUp })),
    callers: () => world.callers.map(peer),
    hasSpareVoter: () => true,
  });
  const hear = (from, names, { hasSpareVoter = true, hasArrived = true } = {}) =>
    arrival.receive(peer(from), { kind: 'contacts', peers: [name, ...names].map(peer), hasSpareVoter, hasArrived });
  return { world, arrival, hear, obstacles: () => [arrival.obstacle(false), arrival.obstacle(true)] };
}
const both = (text) => [text, text];

test('an acceptor waits for every proposer and learner that runs, however long, and then stays ready', () => {
  const { world, arrival, hear, obstacles } = arriving('a0');
  world.callers = ['l0'];
  arrival.tick();
  expect(arrival.take()).toMatchObject([{ to: 'l0', message: { kind: 'askContacts' } }]);
  hear('l0', ['a1', 'p0', 'l1']);
  world.nowMs = 10 * STALE_NAMES_MS;
  expect(obstacles()).toEqual(both('has yet to be reached by p0, l1'));
  world.callers.push('p0');
  hear('l0', ['a1', 'p0']);
  expect(obstacles()).toEqual(both(''));
  world.callers = ['l0'];
  expect(obstacles()).toEqual(both(''));
  arrival.tick();
  expect(arrival.take()).toEqual([]);
});

test('a proposer must reach those that run, and be reached by them', () => {
  const { world, hear, obstacles } = arriving('p0');
  world.dialled = { a0: true, a1: false, a2: false, p1: true };
  hear('a0', ['p1', 'l0']);
  hear('p1', ['a0', 'a1']);
  expect(obstacles()).toEqual(both('has yet to reach a1'));
  world.dialled.a1 = true;
  hear('a1', []);
  expect(obstacles()).toEqual(both('has yet to be reached by p1, l0'));
  world.callers = ['p1', 'l0'];
  hear('l0', []);
  expect(obstacles()).toEqual(both(''));
});

test('an acceptor does not go by the word of a proposer that is as new as itself, until no name can be stale', () => {
  const { world, hear, obstacles } = arriving('a2');
  world.callers = ['p0'];
  hear('p0', ['a0', 'a1'], { hasArrived: false });
  expect(obstacles()).toEqual(both('has yet to be linked with a peer that is ready'));
  world.nowMs = STALE_NAMES_MS;
  expect(obstacles()).toEqual(both(''));
});

test('among acceptors that are as new as itself, a proposer needs to hear from most', () => {
  const { world, hear, obstacles } = arriving('p0');
  world.dialled = { a0: true, a1: false, a2: false };
  hear('a0', [], { hasArrived: false });
  expect(obstacles()).toEqual(both('has yet to be linked with a peer that is ready'));
  world.dialled.a1 = true;
  hear('a1', [], { hasArrived: false });
  expect(obstacles()).toEqual(both(''));
});

test('a learner waits for no learner and no process that is down, and not for ever', () => {
  const { world, hear, obstacles } = arriving('l0');
  world.dialled = { a0: true, a1: false, a2: false, p0: true, l1: false };
  expect(obstacles()).toEqual(both('has yet to reach a1, a2'));
  hear('a0', ['l1']);
  hear('p0', ['a1']);
  expect(obstacles()).toEqual(both('has yet to reach a1'));
  world.nowMs = STALE_NAMES_MS;
  expect(obstacles()).toEqual(both(''));
});

test('among peers that never answer, it waits until no name can be stale', () => {
  const { world, obstacles } = arriving('a0');
  world.callers = ['l0'];
  expect(obstacles()).toEqual(both('has yet to hear from l0 who else runs'));
  world.nowMs = STALE_NAMES_MS;
  expect(obstacles()).toEqual(both(''));
});

test('only a rollout waits without end for a first peer, and for a spare voter', () => {
  const { world, hear, obstacles } = arriving('a0');
  expect(obstacles()).toEqual(both('has yet to be linked with any peer'));
  world.nowMs = STALE_NAMES_MS;
  expect(obstacles()).toEqual(['', 'has yet to be linked with any peer']);
  world.callers = ['l0'];
  hear('l0', ['a1'], { hasSpareVoter: false });
  expect(obstacles()).toEqual(['', expect.stringContaining('would lose the quorum')]);
  hear('l0', ['a1', 'a2']);
  expect(obstacles()).toEqual(both(''));
});

test('the want of a spare voter stays the reason while other peers arrive', () => {
  const { world, hear, obstacles } = arriving('a0');
  const held = expect.stringContaining('would lose the quorum');
  world.callers = ['l0'];
  hear('l0', ['a1', 'l1'], { hasSpareVoter: false });
  expect(obstacles()).toEqual(['has yet to be reached by l1', held]);
  world.callers.push('l1');
  expect(obstacles()).toEqual(['has yet to hear from l1 who else runs', held]);
});

test('without names it neither waits nor asks, and still answers', () => {
  const { world, arrival, obstacles } = arriving('l0', { usesNames: false });
  world.dialled = { a0: true, a1: false };
  expect(obstacles()).toEqual(both(''));
  arrival.tick();
  arrival.receive(peer('a0'), { kind: 'askContacts' });
  expect(arrival.take()).toMatchObject([{ to: 'a0', message: { kind: 'contacts', peers: [peer('a0')] } }]);
});
