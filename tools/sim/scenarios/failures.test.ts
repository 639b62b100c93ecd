// Failures that other consensus systems have had.
import { describe, expect, test } from 'vitest';
import { batchOf, Script } from '../script.js';

const lists = (world) => world.learners.map(({ name }) => world.items(name));
const members = (world) => world.membership.members.map(({ name }) => name);

describe.each(['classic', 'fast'])('in %s mode', (mode) => {
  test('a learner that is killed again and again ends with the same contents', () => {
    const world = new Script({ mode });
    for (let i = 1; i <= 200; i++) {
      expect(world.append('l0', `x${i}`).result()).toBe(i);
      if (i % 20 === 5) world.crash('l1');
      if (i % 20 === 10) world.startAll();
      world.clock.run(15);
    }
    expect(world.read('l1').result()).toBe(200);
    expect(lists(world)[1]).toEqual(lists(world)[0]);
  });

  test.each([1, 3, 5])('a power cut right after an acknowledgement keeps the write, with %i acceptors', (acceptors) => {
    const world = new Script({ mode, acceptors, workMs: 3 });
    // The learners store nothing, so the acceptors' disks are all that is left.
    for (const name of ['l0', 'l1']) world.machine(name).isFull = true;
    for (let i = 1; i <= 5; i++) {
      expect(world.append('l0', `x${i}`).result()).toBe(i);
      expect(world.register('l0', `r${i}`, 'kept').result()).toBe('kept');
      for (const name of world.processes.keys()) world.crash(name, false);
      expect(world.items('l0')).not.toContain(`x${i}`);
      world.startAll();
      expect(world.read('l1').result()).toBe(i);
      expect(world.register('l1', `r${i}`, 'other').result()).toBe('kept');
      world.clock.run(2000);
    }
  });

  test('a standby that is cut off from some acceptors does not disturb the leader', () => {
    const world = new Script({ mode });
    const elected = world.watch('elected');
    for (const hidden of [['a0'], ['a1', 'a2']]) {
      world.separate(['p1'], hidden);
      for (let i = 0; i < 10; i++) {
        world.append('l1', `x${i}`).result();
        world.clock.run(400);
      }
      world.network.heal();
    }
    expect(elected).toEqual([]);
  });

  test('a leader that is left one acceptor gives way to a proposer with a quorum', () => {
    const world = new Script({ mode });
    world.separate(['p0'], ['a1', 'a2']);
    world.separate(['p1'], ['a2']);
    expect(world.append('l0', 'x').result()).toBe(1);
    expect(world.leader?.name).toBe('p1');
  });

  test('an acceptor that missed an election serves in the next quorum', () => {
    const world = new Script({ mode });
    world.separate(['a2'], [...world.processes.keys()]);
    world.crash('p0');
    world.append('l0', 'x').result();
    world.network.heal();
    world.crash('a0');
    expect(world.append('l1', 'y').result()).toBe(2);
  });

  test.each(['pause', 'crash'])('reads never return the old value across a %s of the leader', (fault) => {
    const world = new Script({ mode, zoneDelayMs: 10 });
    world.append('l0', 'old').result();
    const early = [world.read('l0'), world.read('l1')];
    if (fault === 'pause') world.process('p0').pause();
    else world.crash('p0');
    world.network.delays = (_, { to, message }) => (to === 'l0' && message.kind !== 'barrierReply' ? 900 : 0);
    expect(world.append('l1', 'new').result()).toBe(2);
    world.process('p0').resume();
    const late = [world.read('l0'), world.read('l1')];
    expect(late.map((read) => read.result())).toEqual([2, 2]);
    for (const read of early) expect(read.result()).toBeGreaterThanOrEqual(1);
  });

  test('a batch that is sent again to another learner after a change of leader has one effect and its first answer', () => {
    const world = new Script({ mode });
    const first = world.submit('l0', batchOf(1, 'a', 'b')).result();
    world.separate(['l1'], ['a0', 'a1', 'a2']);
    world.crash('p0');
    world.append('l0', 'c').result();
    world.crash('l0');
    world.crash('l1');
    world.network.heal();
    world.startAll();
    expect(world.submit('l1', batchOf(1, 'a', 'b')).result()).toEqual(first);
    expect(world.read('l1').result()).toBe(3);
  });

  test('a blank acceptor never helps to choose another value, and is replaced once a quorum is back', () => {
    const world = new Script({ mode, learners: 1 });
    world.crash('a2');
    expect(world.append('l0', 'x').result()).toBe(1);
    const oldDisk = world.disk('a1').state().diskId;
    world.wipe('a1');
    for (const name of ['a0', 'p0', 'p1', 'l0']) world.crash(name);
    for (const name of ['a1', 'a2', 'p0', 'p1', 'l0']) world.process(name).start();
    expect(() => world.append('l0', 'y').result()).toThrow(/no quorum.*a1 has a new disk/);
    expect(world.disk('a1').highestVotedSlot()).toBe(0);

    world.startAll();
    world.expect(() => world.isHealthy, 'a1 to be admitted');
    expect(world.membership.members[1].diskId).not.toBe(oldDisk);
    world.read('l0').result();
    expect(lists(world)[0][0]).toBe('x');
  });

  test('the membership goes from 3 to 5 to 3 with writes in flight, and registers come along', () => {
    const world = new Script({ mode, spares: 2, zoneDelayMs: 5 });
    const steps = [{ add: 'a3' }, { add: 'a4' }, { remove: 'a0' }, { remove: 'a1' }];
    for (const [i, step] of steps.entries()) {
      const calls = [world.register('l1', `r${i}`, 'first'), world.append('l1', `x${i}`), world.change('l0', step)];
      for (const call of calls) call.result();
    }
    expect(members(world)).toEqual(['a2', 'a3', 'a4']);
    for (const name of ['a0', 'a1', 'a2']) world.crash(name);
    expect(world.append('l0', 'last').result()).toBe(5);
    for (const i of steps.keys()) expect(world.register('l0', `r${i}`, 'second').result()).toBe('first');
  });
});
