// Failures that other consensus systems have had, and the corners of our own design.
import { describe, expect, test } from 'vitest';
import { splitResults } from '../../services/learner/core/results.js';
import { itemCommand, positionOf } from './list.js';
import { Script } from './script.js';
import { World } from './world.js';

const batch = (sequence, ...items) => ({
  client: 'c',
  since: 0,
  sequence,
  acknowledged: 0,
  commands: items.map((item) => itemCommand(item)),
});
const submit = (world, learner, sent) =>
  world.call(learner, (core, waiter) =>
    core.submit(sent, { ...waiter, resolve: (results) => waiter.resolve(splitResults(results)) }),
  );
const lists = (world) => world.learners.map(({ name }) => world.items(name));
const members = (world) => world.membership.members.map(({ name }) => name);
const TIGHT = { retainBytes: 2000, retainForLaggardsBytes: 4000 };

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
    const first = submit(world, 'l0', batch(1, 'a', 'b')).result();
    world.separate(['l1'], ['a0', 'a1', 'a2']);
    world.crash('p0');
    world.append('l0', 'c').result();
    world.crash('l0');
    world.crash('l1');
    world.network.heal();
    world.startAll();
    expect(submit(world, 'l1', batch(1, 'a', 'b')).result()).toEqual(first);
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

describe('learning', () => {
  test.each([1, 2, 3, 4, 5, 6])(
    'a large value reaches another learner once, and not by way of the acceptor that gets it late (seed %i)',
    (seed) => {
      const world = new Script({ seed });
      world.network.weather = { ...world.network.weather, jitterMs: 1 };
      world.clock.run(10_000);
      // An idle leader does not know which acceptors are prompt.
      world.append('l0', 'first').result();
      world.clock.run(50);
      const [late, carriers] = [[], []];
      world.network.tap = (from, { to, message, slackMs }) => {
        if (message.kind === 'accept' && slackMs > 0) late.push(to);
        if (message.kind === 'voted' && message.vote.value) carriers.push(`${from} to ${to}`);
      };
      world.call('l0', (core, waiter) => core.execute(itemCommand('large', 5000), waiter)).result();
      world.clock.run(20);
      expect([late, carriers]).toEqual([['a2'], ['a0 to l1']]);
    },
  );

  test('a learner learns an old slot although one of its two voters is gone', () => {
    const world = new Script({ learners: 2 });
    world.crash('l1');
    world.crash('a2');
    world.append('l0', 'x').result();
    world.clock.run(200);
    for (const name of ['a1', 'l0']) world.crash(name);
    const learned = world.watch('learned-by-value-rule');
    for (const name of ['a2', 'l1']) world.process(name).start();
    expect(world.read('l1').result()).toBe(1);
    expect(learned).toEqual(['l1']);
  });

  test('acceptors trim only what two learners hold, and a third then loads a snapshot', () => {
    const world = new Script({ learners: 3, acceptorSettings: TIGHT });
    for (const name of ['l1', 'l2']) world.crash(name);
    for (let i = 0; i < 50; i++) world.append('l0', `x${i}`).result();
    world.clock.run(2000);
    expect(world.disk('a0').state().trimmed).toBe(0);

    const snapshots = world.watch('snapshot-wanted');
    world.process('l1').start();
    world.expect(() => world.disk('a0').state().trimmed > 40, 'trimming');
    world.process('l2').start();
    expect(world.read('l2').result()).toBe(50);
    expect(snapshots).toEqual(['l2']);
  });

  test('writes are refused, and nothing is lost, while too few learners let the log be trimmed', () => {
    const world = new Script({ acceptorSettings: { ...TIGHT, logLimitBytes: 10_000 } });
    world.crash('l1');
    const first = submit(world, 'l0', batch(1, 'x')).result();
    for (let i = 1; i < 30; i++) world.append('l0', `x${i}`).result();
    world.clock.run(1000);
    expect(submit(world, 'l0', batch(1, 'x')).result()).toEqual(first);
    expect(() => world.append('l0', 'refused').result()).toThrow(/logs are full/);
    world.startAll();
    world.clock.run(3000);
    expect(world.append('l0', 'accepted').result()).toBe(31);
  });

  test('a read that the old acceptors answer is repeated in the new epoch', () => {
    const world = new Script({ acceptors: 1, spares: 1 });
    // The old acceptor never hears of the new epoch, and l1 hears nothing of it yet.
    world.network.drops = (_, { to, message }) => {
      if (message.kind === 'accept' && message.value.stop) world.separate(['l1'], ['a0', 'a1', 'p0', 'p1', 'l0']);
      return to === 'a0' && message.kind === 'install';
    };
    world.change('l0', { add: 'a1', remove: 'a0' }).result();
    expect(world.append('l0', 'x').result()).toBe(1);
    for (const [from, to] of [
      ['l1', 'a0'],
      ['a0', 'l1'],
    ])
      world.network.mend(from, to);
    const read = world.read('l1');
    world.clock.run(1000);
    expect(read.answer).toBeUndefined();
    world.network.heal();
    expect(read.result()).toBe(1);
  });

  test('batches that are chosen out of order apply in the order sent', () => {
    const world = new Script({ zoneDelayMs: 25 });
    const reordered = world.watch('reordered');
    let submits = 0;
    world.network.delays = (_, { message }) => (message.kind === 'submit' && ++submits === 1 ? 100 : 0);
    const answers = ['a', 'b', 'c'].map((item, i) => {
      const answer = submit(world, 'l0', batch(i + 1, item));
      world.clock.run(1);
      return answer;
    });
    expect(answers.flatMap((answer) => answer.result().map(positionOf))).toEqual([1, 2, 3]);
    expect(reordered).not.toEqual([]);
  });

  test('a retry from a client that has been evicted is an error, not a second effect', () => {
    const world = new Script({ maxClients: 2 });
    submit(world, 'l0', batch(1, 'a')).result();
    for (const client of ['d', 'e']) submit(world, 'l0', { ...batch(1, client), client }).result();
    expect(() => submit(world, 'l0', batch(1, 'a')).result()).toThrow(/evicted/);
    expect(world.read('l1').result()).toBe(3);
  });
});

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

describe('awkward networks', () => {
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

describe('changes of membership', () => {
  test('a disk that is lost while the cluster forms is replaced', () => {
    const world = new World({ seed: 1, acceptors: 3, proposers: 2, learners: 2, mode: 'classic' });
    world.startAll();
    world.clock.until(() => world.disk('a0').state().membership !== undefined, 5000);
    world.wipe('a2');
    world.startAll();
    expect(world.clock.until(() => world.isHealthy, 10_000)).toBe(true);
  });

  test('a requested change waits for as many learners as trimming does', () => {
    const world = new Script({ spares: 1 });
    world.crash('l1');
    expect(() => world.change('l0', { add: 'a3' }).result()).toThrow(/needs 2 learners up/);
  });

  test.each([{ add: 'a1', address: 'elsewhere:1' }, { remove: 'a9' }])(
    '%o does not pass for done when an epoch ends for another reason',
    (change) => {
      const world = new Script();
      world.network.drops = (from, { message }) => from === 'l0' && message.kind === 'change';
      const request = world.change('l0', change);
      world.change('l1', {}).result();
      world.network.heal();
      expect(() => request.result()).toThrow(/a member/);
    },
  );

  test.each([
    [{ remove: 'a9' }, /a9 is not a member/],
    [{ add: 'a1' }, /already a member/],
    [{ add: 'nobody' }, /no acceptor named nobody answers/],
    [{ remove: 'a0' }, /only 1 of the resulting 2 acceptors are up/],
    [{ quorums: { phase1: 1, classic: 2, fast: 3 } }, /phase1 \+ classic > acceptors/],
  ])('%o is refused with the reason', (change, reason) => {
    const world = new Script();
    world.crash('a2');
    expect(() => world.change('l0', change).result()).toThrow(reason);
    expect(world.membership.epoch).toBe(1);
  });

  test('a change that its leader left half done does not keep the registers sealed', () => {
    const world = new Script({ zoneDelayMs: 5 });
    world.register('l1', 'before', 'x').result();
    world.change('l0', {});
    world.expect(() => world.acceptors.every(({ name }) => world.disk(name).state().registersSealed), 'the seal');
    for (const name of ['p0', 'l0']) world.crash(name);
    expect(world.register('l1', 'after', 'y').result()).toBe('y');
    expect(world.register('l1', 'before', 'z').result()).toBe('x');
  });

  test('crowded registers move to the learners', () => {
    const world = new Script({ acceptorSettings: { registerBytes: 5000 } });
    for (let i = 0; i < 100; i++) world.register('l0', `r${i}`, `v${i}`).result();
    expect(world.disk('a0').registerBytes).toBeLessThan(25_000);
    for (let i = 0; i < 100; i++) expect(world.register('l1', `r${i}`).result()).toBe(`v${i}`);
  });
});
