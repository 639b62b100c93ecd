// Who leads, also on awkward networks.
import { describe, expect, test } from 'vitest';
import { itemCommand } from '../list.js';
import { Script } from '../script.js';
import { World } from '../world.js';

describe('elections', () => {
  test('a takeover recovers only the unsettled tail, however long the log is', () => {
    const world = new Script();
    for (let i = 0; i < 2000; i++) world.append('l0', `x${i}`).result();
    let recovered = Number.NaN;
    world.listeners.push((_, event) => {
      if (event.kind === 'elected') recovered = event.recoveredSlots;
    });
    world.crash('p0');
    expect(world.time(() => world.append('l0', 'last').result())).toBeLessThan(60);
    expect(recovered).toBeLessThan(3);
  });

  test('a leader that retires hands over without a timeout', () => {
    const world = new Script();
    world.proposers[0].input((core) => core.retire());
    expect(world.time(() => world.append('l0', 'x').result())).toBeLessThan(60);
    expect(world.leader?.name).toBe('p1');
  });

  test('a learner that cannot reach the leader writes through another proposer', () => {
    const world = new Script();
    world.separate(['l0'], ['p0']);
    expect(world.append('l0', 'x').result()).toBe(1);
    expect(world.leader?.name).toBe('p0');
  });

  test('a leader that only the acceptors can reach is replaced', () => {
    const world = new Script();
    world.separate(['p0'], ['l0', 'l1', 'p1']);
    world.clock.run(2500);
    expect(world.append('l0', 'x').result()).toBe(1);
    expect(world.leader?.name).toBe('p1');
  });
});

describe('proposers that start together', () => {
  const sizes = { acceptors: 3, proposers: 3, learners: 2, mode: 'classic' };

  /** Starts every process, and gives the proposers that ask for a promise in the next seconds. */
  function candidatesAtStart(world) {
    const candidates = new Set();
    world.sendListeners.add((sender, { message }) => message.kind === 'prepare' && candidates.add(sender));
    world.startAll();
    world.clock.run(6000);
    expect(world.isHealthy).toBe(true);
    return [...candidates];
  }

  test.each([2, 3, 5])('of %i only one campaigns, in a new cluster and after a power cut', (proposers) => {
    for (let seed = 1; seed <= 10; seed++) {
      const world = new World({ ...sizes, proposers, seed });
      // As on a busy machine.
      world.network.delays = () => 40;
      expect(candidatesAtStart(world), `seed ${seed}`).toHaveLength(1);
      for (const name of world.processes.keys()) world.crash(name);
      expect(candidatesAtStart(world), `seed ${seed}, restarted`).toHaveLength(1);
    }
  });

  /** A cluster whose processes have all just started again. */
  function restarted() {
    const world = new Script(sizes);
    for (const name of world.processes.keys()) world.crash(name);
    world.startAll();
    return world;
  }
  const untilWritten = (world) => world.time(() => world.append('l0', 'x').result());

  test('one that is down delays nobody, and one that reaches no acceptor costs one timeout', () => {
    const [whole, down, cutOff] = [restarted(), restarted(), restarted()];
    down.crash('p0');
    cutOff.separate(['p0'], ['a0', 'a1', 'a2']);
    const usualMs = untilWritten(whole);
    expect(untilWritten(down)).toBeLessThan(usualMs + 50);
    expect(untilWritten(cutOff)).toBeLessThan(usualMs + 550);
    expect([down.leader?.name, cutOff.leader?.name]).toEqual(['p1', 'p1']);
  });

  test('their order does not delay a later takeover', () => {
    const world = new Script(sizes);
    world.separate(['p1'], ['a0', 'a1', 'a2']);
    world.crash('p0');
    expect(untilWritten(world)).toBeLessThan(60);
  });
});

describe('acceptors whose disks stall', () => {
  const loads = {
    idle: () => undefined,
    writing: (world) => world.append('l0', 'x'),
    'ending an epoch': (world) => world.change('l0', {}),
  };
  const cases = ['classic', 'fast', 'auto'].flatMap((mode) =>
    Object.keys(loads).flatMap((load) => [2, 3].map((stalled) => ({ mode, load, stalled }))),
  );

  test.each(cases)('the leader stays while $stalled of 3 stand still ($mode, $load)', ({ mode, load, stalled }) => {
    for (let seed = 1; seed <= 5; seed++) {
      const world = new Script({ mode, seed });
      world.clock.run(190 * seed);
      const steppedDown = world.watch('stepped-down');
      const acceptors = world.acceptors.slice(0, stalled);
      for (const acceptor of acceptors) acceptor.pause();
      const call = loads[load](world);
      world.clock.run(1200);
      for (const acceptor of acceptors) acceptor.resume();
      call?.result();
      world.append('l1', 'after').result();
      world.clock.run(3000);
      expect([steppedDown, world.leader?.name], `seed ${seed}`).toEqual([[], 'p0']);
    }
  });

  test('the leader does not wait for acceptors whose connections have closed', () => {
    const world = new Script();
    world.clock.run(3000);
    const steppedDown = world.watch('stepped-down');
    world.crash('a1');
    world.crash('a2');
    expect(world.time(() => world.expect(() => steppedDown.includes('p0'), 'a resignation'))).toBeLessThan(300);
  });
});

describe('awkward networks', () => {
  test('a leader that is cut off from one of the last two acceptors gives way', () => {
    const world = new Script();
    world.crash('a2');
    world.separate(['p0'], ['a1']);
    expect(world.time(() => world.append('l0', 'x').result())).toBeLessThan(2500);
    expect(world.leader?.name).toBe('p1');
  });

  test('a value that takes longer than the election timeout to cross a link gets through', () => {
    const world = new Script({ acceptorSettings: { pageBytes: 1 << 20, retainBytes: 64 << 20 } });
    const bytesOf = (message) =>
      [message, message.vote, ...(message.votes ?? [])].reduce(
        (sum, part) => sum + (part?.value?.payload.length ?? 0),
        100,
      );
    const freeAtMs = new Map();
    // 20 Mbit/s on each link, in order.
    world.network.delays = (from, { to, message }) => {
      freeAtMs.set(from + to, Math.max(world.clock.nowMs, freeAtMs.get(from + to) ?? 0) + bytesOf(message) / 2500);
      return freeAtMs.get(from + to) - world.clock.nowMs;
    };
    for (let i = 1; i <= 3; i++) {
      world.call('l0', (core, waiter) => core.execute(itemCommand(`large${i}`, 1_500_000), waiter));
      world.clock.run(10_000);
      expect(world.append('l1', `small${i}`).result()).toBe(2 * i);
    }
  });

  test('a leader that cannot finish phase 1 gives way, although it has a classic quorum', () => {
    const world = new Script({ acceptors: 5, mode: 'fast', quorums: { phase1: 4, classic: 2 } });
    world.separate(['p0'], ['a3', 'a4']);
    expect(world.append('l0', 'x').result()).toBe(1);
    expect(world.leader?.name).toBe('p1');
  });

  test('while the learners reach only a standby, disks are still admitted and epochs renewed', () => {
    const world = new Script();
    world.separate(['p0'], ['l0', 'l1']);
    world.clock.run(3000);
    world.wipe('a1');
    world.startAll();
    world.expect(() => world.acceptors[1].core.isVoter, 'a1 to be admitted');
    world.clock.run(1000);
    world.change('l0', {}).result();
    expect([world.membership.epoch, world.leader?.name]).toEqual([3, 'p0']);
  });

  test('auto leaves fast rounds for a learner that hears from less than a fast quorum', () => {
    const world = new Script({ mode: 'auto', zoneDelayMs: 10 });
    world.separate(['l1'], ['a2']);
    world.clock.run(3000);
    const times = [1, 2, 3, 4, 5].map((i) => world.time(() => world.append('l1', `x${i}`).result()));
    expect(Math.max(...times)).toBeLessThan(300);
    expect(times.at(-1)).toBeLessThan(35);
  });
});
