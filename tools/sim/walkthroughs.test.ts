// The examples of the papers, on the production cores. `2.p0` is p0's ballot of round 2, and `2.p0'` its recovery ballot.
import { expect, test } from 'vitest';
import { Script } from './script.js';
import { Transcript } from './transcript.js';

test('Basic Paxos: three proposers offer A, B and C, and the third must choose B', () => {
  const world = new Script({ proposers: 3, learners: 3, zoneDelayMs: 5, workMs: 0 });
  // Each proposer misses one acceptor, so none has a fast quorum and all begin with phase 1.
  world.separate(['p0'], ['a1']);
  world.separate(['p1'], ['a2']);
  world.separate(['p2'], ['a0']);
  world.clock.run(3000);
  const transcript = new Transcript(world);
  world.network.drops = (_, { to, message }) => message.kind === 'registerAccept' && to === 'a0';

  world.register('l0', 'r', 'A');
  world.clock.run(50);
  expect(transcript.take()).toMatchInlineSnapshot(`
    "
    p0 -> a0 a2: prepare 1.p0
    a0 -> p0: promised 1.p0, no vote
    a2 -> p0: promised 1.p0, no vote
    p0 -> a2: accept A at 1.p0
    a2 -> p0: promised 1.p0, voted A at 1.p0
    "
  `);
  world.crash('l0');
  world.crash('p0');
  world.clock.run(1000);
  transcript.take();

  world.register('l1', 'r', 'B');
  world.clock.run(100);
  expect(transcript.take()).toMatchInlineSnapshot(`
    "
    p1 -> a0 a1: prepare 1.p1
    a1 -> p1: promised 1.p1, no vote
    a0 -> p1: promised 1.p0, no vote
    p1 -> a0 a1: prepare 2.p1
    a1 -> p1: promised 2.p1, no vote
    a0 -> p1: promised 2.p1, no vote
    p1 -> a1: accept B at 2.p1
    a1 -> p1: promised 2.p1, voted B at 2.p1
    "
  `);
  world.crash('l1');
  world.crash('p1');
  world.clock.run(1000);
  transcript.take();

  expect(world.register('l2', 'r', 'C').result()).toBe('B');
  expect(transcript.take()).toMatchInlineSnapshot(`
    "
    p2 -> a1 a2: prepare 1.p2
    a2 -> p2: promised 1.p0, voted A at 1.p0
    a1 -> p2: promised 2.p1, voted B at 2.p1
    p2 -> a1 a2: prepare 3.p2
    a2 -> p2: promised 3.p2, voted A at 1.p0
    a1 -> p2: promised 3.p2, voted B at 2.p1
    p2 -> a1 a2: accept B at 3.p2
    a2 -> p2: promised 3.p2, voted B at 3.p2
    a1 -> p2: promised 3.p2, voted B at 3.p2
    p2 -> l2: chosen: B
    "
  `);
});

/** Red and blue are proposed for the same slot, and red reaches these acceptors first. */
function collide(redFirstAt, prepare = () => {}) {
  const world = new Script({ acceptors: 5, proposers: 3, learners: 3, mode: 'fast', zoneDelayMs: 5, workMs: 0 });
  world.crash('l0');
  const transcript = new Transcript(world);
  world.network.delays = (from, { to, message }) =>
    message.kind === 'fastAccept' && message.slot === 1 && redFirstAt.includes(to) === (from === 'p2') ? 8 : 0;
  prepare(world);
  return { world, transcript, red: world.append('l1', 'red'), blue: world.append('l2', 'blue') };
}

test('Fast Paxos: four of five votes choose red at once, and blue goes to the next slot', () => {
  const { transcript, red, blue } = collide(['a0', 'a1', 'a2', 'a3']);
  expect([red.result(), blue.result()]).toEqual([1, 2]);
  expect(transcript.take()).toMatchInlineSnapshot(`
    "
    l1 -> p1: submit red
    l2 -> p2: submit blue
    p1 -> a0 a1 a2 a3 a4: propose red in slot 1 at 1.p0
    p2 -> a0 a1 a2 a3 a4: propose blue in slot 1 at 1.p0
    a1 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a0 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a2 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a3 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a4 -> l1 l2 p0 p1 p2: voted blue in slot 1 at 1.p0
    l1 applies red in slot 1 (fast)
    l2 applies red in slot 1 (fast)
    p2 -> a0 a1 a2 a3 a4: propose blue in slot 2 at 1.p0
    a2 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a0 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a1 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a3 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a4 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    l2 applies blue in slot 2 (fast)
    l1 applies blue in slot 2 (fast)
    "
  `);
});

test('Fast Paxos: two red and two blue votes mean that neither won, and recovery takes one round trip', () => {
  const { transcript, red, blue } = collide(['a0', 'a1'], (world) => {
    world.network.drops = (from, { to }) => from === 'a4' || to === 'a4';
  });
  expect([red.result(), blue.result()].sort()).toEqual([1, 2]);
  expect(transcript.take()).toMatchInlineSnapshot(`
    "
    l1 -> p1: submit red
    l2 -> p2: submit blue
    p1 -> a0 a1 a2 a3: propose red in slot 1 at 1.p0
    p2 -> a0 a1 a2 a3: propose blue in slot 1 at 1.p0
    a1 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a2 -> l1 l2 p0 p1 p2: voted blue in slot 1 at 1.p0
    a0 -> l1 l2 p0 p1: voted red in slot 1 at 1.p0
    a3 -> l1 l2 p0 p1 p2: voted blue in slot 1 at 1.p0
    p0 -> a0 a1 a2 a3: accept red in slot 1 at 1.p0'
    a0 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0'
    a1 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0'
    a2 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0'
    a3 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0'
    l2 applies red in slot 1 (recovered)
    p2 -> a0 a1 a2 a3: propose blue in slot 2 at 1.p0
    l1 applies red in slot 1 (recovered)
    a2 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a0 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a1 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a3 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    l2 applies blue in slot 2 (fast)
    l1 applies blue in slot 2 (fast)
    "
  `);
});

test('Fast Paxos: three red votes and one blue mean that red may have won, so recovery takes red', () => {
  const { transcript, red, blue } = collide(['a1', 'a2', 'a3'], (world) => {
    world.network.drops = (from, { to }) => from === 'a4' || to === 'a4';
  });
  expect([red.result(), blue.result()]).toEqual([1, 2]);
  expect(transcript.take()).toMatchInlineSnapshot(`
    "
    l1 -> p1: submit red
    l2 -> p2: submit blue
    p1 -> a0 a1 a2 a3: propose red in slot 1 at 1.p0
    p2 -> a0 a1 a2 a3: propose blue in slot 1 at 1.p0
    a1 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a2 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a3 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a0 -> l1 l2 p0 p1 p2: voted blue in slot 1 at 1.p0
    p0 -> a0 a1 a2 a3: accept red in slot 1 at 1.p0'
    a0 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0'
    a1 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0'
    a2 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0'
    a3 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0'
    l2 applies red in slot 1 (recovered)
    p2 -> a0 a1 a2 a3: propose blue in slot 2 at 1.p0
    l1 applies red in slot 1 (recovered)
    a2 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a0 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a1 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    a3 -> l1 l2 p0 p2: voted blue in slot 2 at 1.p0
    l2 applies blue in slot 2 (fast)
    l1 applies blue in slot 2 (fast)
    "
  `);
});

test('the base case of the Fast Paxos report: two clients, three servers, four requests each, one order', () => {
  const world = new Script({ proposers: 3, learners: 3, mode: 'fast', zoneDelayMs: 5, workMs: 0 });
  const transcript = new Transcript(world);
  const collisions = world.watch('collision');
  const request = (learner, item) => {
    world.append(learner, item).result();
    world.clock.run(10);
  };
  request('l1', 'x1');
  request('l2', 'y1');
  expect(transcript.take()).toMatchInlineSnapshot(`
    "
    l1 -> p1: submit x1
    p1 -> a0 a1 a2: propose x1 in slot 1 at 1.p0
    a1 -> l0 l1 l2 p0 p1: voted x1 in slot 1 at 1.p0
    a0 -> l0 l1 l2 p0 p1: voted x1 in slot 1 at 1.p0
    a2 -> l0 l1 l2 p0 p1: voted x1 in slot 1 at 1.p0
    l1 applies x1 in slot 1 (fast)
    l2 applies x1 in slot 1 (fast)
    l0 applies x1 in slot 1 (fast)
    l2 -> p2: submit y1
    p2 -> a0 a1 a2: propose y1 in slot 2 at 1.p0
    a2 -> l0 l1 l2 p0 p2: voted y1 in slot 2 at 1.p0
    a0 -> l0 l1 l2 p0 p2: voted y1 in slot 2 at 1.p0
    a1 -> l0 l1 l2 p0 p2: voted y1 in slot 2 at 1.p0
    l2 applies y1 in slot 2 (fast)
    l1 applies y1 in slot 2 (fast)
    l0 applies y1 in slot 2 (fast)
    "
  `);

  for (const n of [2, 3, 4]) {
    request('l1', `x${n}`);
    request('l2', `y${n}`);
  }
  for (const learner of ['l0', 'l1', 'l2']) expect(world.items(learner).join(' ')).toBe('x1 y1 x2 y2 x3 y3 x4 y4');
  expect(collisions).toEqual([]);
});

test('a collision waits for a paused leader only until another takes over its fast round', () => {
  const { world, transcript, red, blue } = collide(['a0', 'a1', 'a3'], (world) => world.process('p0').pause());
  world.clock.run(100);
  expect(transcript.take()).toMatchInlineSnapshot(`
    "
    l1 -> p1: submit red
    l2 -> p2: submit blue
    p1 -> a0 a1 a2 a3 a4: propose red in slot 1 at 1.p0
    p2 -> a0 a1 a2 a3 a4: propose blue in slot 1 at 1.p0
    a1 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a2 -> l1 l2 p0 p1 p2: voted blue in slot 1 at 1.p0
    a0 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a3 -> l1 l2 p0 p1 p2: voted red in slot 1 at 1.p0
    a4 -> l1 l2 p0 p1 p2: voted blue in slot 1 at 1.p0
    "
  `);
  expect([red.answer, blue.answer]).toEqual([undefined, undefined]);
  // Two candidates would do no harm, but are harder to read.
  world.network.drops = (from, { message }) => from === 'p1' && message.kind === 'poll';

  expect([red.result(), blue.result()].sort()).toEqual([1, 2]);
  // The learners send their values again meanwhile.
  expect(transcript.take().replace(/^.*: submit .*\n/gm, '')).toMatchInlineSnapshot(`
    "
    p2 -> a0 a1 a2 a3 a4: prepare 2.p2
    a2 -> p2: promise 2.p2, voted blue in slot 1 at 1.p0
    a0 -> p2: promise 2.p2, voted red in slot 1 at 1.p0
    a1 -> p2: promise 2.p2, voted red in slot 1 at 1.p0
    a3 -> p2: promise 2.p2, voted red in slot 1 at 1.p0
    a4 -> p2: promise 2.p2, voted blue in slot 1 at 1.p0
    p2 -> a0 a1 a2 a3 a4: accept red in slot 1 at 2.p2
    p2 -> a0 a1 a2 a3 a4: accept blue in slot 2 at 2.p2
    a2 -> l1 l2 p2: voted red in slot 1 at 2.p2
    a2 -> l1 l2 p2: voted blue in slot 2 at 2.p2
    a0 -> l1 l2 p2: voted red in slot 1 at 2.p2
    a0 -> l1 l2 p2: voted blue in slot 2 at 2.p2
    a1 -> l1 l2 p2: voted red in slot 1 at 2.p2
    a1 -> l1 l2 p2: voted blue in slot 2 at 2.p2
    a3 -> l1 l2 p2: voted red in slot 1 at 2.p2
    a3 -> l1 l2 p2: voted blue in slot 2 at 2.p2
    a4 -> l1 l2 p2: voted red in slot 1 at 2.p2
    a4 -> l1 l2 p2: voted blue in slot 2 at 2.p2
    l1 applies red in slot 1 (classic)
    l1 applies blue in slot 2 (classic)
    l2 applies red in slot 1 (classic)
    l2 applies blue in slot 2 (classic)
    "
  `);

  // The old leader wakes to the votes of the collision, and its recovery is refused.
  world.process('p0').resume();
  world.clock.run(100);
  expect(transcript.take()).not.toMatch(/voted .* at 1\.p0'/);
  expect(world.proposers.filter(({ core }) => core?.isLeader)).toHaveLength(1);
  expect(world.leader?.name).not.toBe('p0');
});
