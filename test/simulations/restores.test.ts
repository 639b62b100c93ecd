// The production restore, a step at a time, with learners that are cut off and processes that die.
import { expect, onTestFinished, test } from 'vitest';
import { commandCodec, resultCodec } from '../../lib/public/commands.js';
import { Restore } from '../../services/learner/database/control/restore.js';
import { copyContents } from '../../services/learner/database/copies/parts.js';
import { itemCommand } from '../../tools/sim/list.js';
import { Script } from '../../tools/sim/script.js';

const b = (text: string) => Buffer.from(text);

function start(options = {}) {
  const world = new Script({ learners: 3, ...options });
  onTestFinished(() => world.close());
  return world;
}

let saved: Buffer[] | undefined;

/** Two parts: the keys, and then the list and the register. */
function backup() {
  if (saved) return saved;
  const world = start();
  act(world, 'l0', { put: { key: b('k'), value: Buffer.alloc(262_100) } }).result();
  world.append('l0', 'saved'.padEnd(100)).result();
  world.register('l0', 'r', 'saved').result();
  world.change('l0', {}).result();
  saved = [...copyContents(world.machine('l0').database.contents).parts];
  expect(saved).toHaveLength(2);
  return saved;
}

function act(world, learner, action) {
  if (action === 'barrier') return world.read(learner);
  if (action === 'renew') return world.change(learner, {});
  return world.call(learner, (core, waiter) => core.execute(commandCodec.encode(action), waiter));
}

let attempts = 0;

/** Stops with each action once it has been started, and goes on when asked for the next. */
function* restoreAt(world, learner) {
  const wallClockMs = () => Date.UTC(2030, 0, 1) + world.clock.nowMs;
  const restore = new Restore(world.machine(learner).database, {
    id: `${attempts++}`,
    keepRevision: false,
    wallClockMs,
  });
  for (const actions of [...backup().map((part) => restore.add(part)), restore.finish()]) {
    for (let next = actions.next(); !next.done; ) {
      const pending = act(world, learner, next.value);
      yield pending;
      const result = pending.result();
      const error = Buffer.isBuffer(result) && resultCodec.decode(result).error;
      next = error ? actions.throw(new Error(error.message)) : actions.next();
    }
  }
}

/** Barrier, renewal, begin, renewal, two parts, finish. */
const STEPS = [1, 2, 3, 4, 5, 6, 7];
const finish = (steps) => [...steps].length;
const advance = (steps, count) => Array.from({ length: count }, () => steps.next().value).at(-1);
const othersOf = (world, name) => [...world.processes.keys()].filter((other) => other !== name);

function expectRestored(world) {
  for (const { name } of world.learners) {
    expect(world.register(name, 'r', 'again').result()).toBe('saved');
    world.read(name).result();
    expect(world.items(name)).toEqual(['saved']);
    expect(world.machine(name).database.contents.keys.gaps.all).toMatchObject([{ lastKept: 2 }]);
  }
}

test.each(['its learner', 'every process'])('a restore can be run again after %s has died at any step', (victim) => {
  for (const step of STEPS) {
    for (const isApplied of [false, true]) {
      const world = start({ seed: step, mode: step % 2 ? 'fast' : 'classic' });
      const pending = advance(restoreAt(world, 'l0'), step);
      if (isApplied) pending.result();
      else world.clock.run(0.5);
      for (const name of victim === 'its learner' ? ['l0'] : world.processes.keys()) world.crash(name, false);
      world.startAll();
      finish(restoreAt(world, isApplied ? 'l0' : 'l1'));
      expectRestored(world);
    }
  }
});

test.each([
  ['everything', (world) => othersOf(world, 'l1')],
  ['the log, but not from a proposer', () => ['a0', 'a1', 'a2', 'p0', 'l0', 'l2']],
])('a learner that is cut off from %s at any step cannot win a restored register', (_, hidden) => {
  for (const step of STEPS) {
    const world = start();
    const steps = restoreAt(world, 'l0');
    advance(steps, step).result();
    world.read('l1').result();
    world.separate(['l1'], hidden(world));
    finish(steps);
    const write = world.register('l1', 'r', 'again');
    world.clock.run(1000);
    world.network.heal();
    expect(write.result(), `cut after step ${step}`).toBe('saved');
    expectRestored(world);
  }
});

test.each([false, true])('a register that was written as a restore began stays (run again: %s)', (isRunAgain) => {
  const world = start();
  const steps = restoreAt(world, 'l0');
  advance(steps, 2).result();
  expect(world.register('l1', 'r', 'raced').result()).toBe('raced');
  advance(steps, 2).result();
  expect(() => finish(isRunAgain ? restoreAt(world, 'l2') : steps)).toThrow('the cluster is not empty');
  for (const { name } of world.learners) expect(world.register(name, 'r', 'again').result()).toBe('raced');
  expect(world.append('l1', 'x').result()).toBe(1);
});

test('a client that has had answers from a lost history is told so, and does not wait for ever', () => {
  const world = start();
  finish(restoreAt(world, 'l0'));
  const batch = { client: 'c', since: 0, sequence: 8, acknowledged: 7, commands: [itemCommand('x')] };
  expect(() => world.call('l0', (core, waiter) => core.submit(batch, waiter)).result()).toThrow('start a new one');
  expectRestored(world);
});
