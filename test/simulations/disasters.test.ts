// Random disasters on the simulated cores: a quorum of disks is lost under load, and `recover` is run under faults.
import { expect, test } from 'vitest';
import { Random } from '../../tools/history/random.js';
import { itemCommand } from '../../tools/sim/list.js';
import { Script } from '../../tools/sim/script.js';

const SEEDS = Array.from({ length: 100 }, (_, i) => i + 1);

/** Writes while learners and acceptors drop out. Returns what was acknowledged, with a slot by which it was applied. */
function load(world, random) {
  const [writes, registers] = [[], []];
  for (let i = 0; i < 30; i++) {
    const { name, core } = random.pick(world.learners);
    const [write, register] = [world.append(name, `x${i}`), world.register(name, `r${i}`, 'first')];
    write.onAnswer = () =>
      write.answer.ok && writes.push({ item: `x${i}`, at: write.answer.value, slot: core.appliedSlot });
    register.onAnswer = () => register.answer.ok && registers.push(`r${i}`);
    if (random.chance(0.05)) world.change(name, {});
    if (random.chance(0.08)) world.crash(random.pick([...world.learners.slice(1), world.acceptors[0]]).name);
    world.clock.run(random.between(0, 60));
  }
  return { writes, registers };
}

/** More than half the acceptors lose their disks or fall silent, and so may all learners but one. */
function strike(world, random) {
  const acceptors = world.acceptors.map(({ name }) => name);
  const survivors = acceptors.filter(() => random.chance(0.4)).slice(0, (acceptors.length - 1) >> 1);
  const [replaced, ...lost] = acceptors.filter((name) => !survivors.includes(name));
  const putBack = world.unplug(replaced);
  const silent = lost.filter(() => random.chance(0.5));
  for (const name of lost) if (!silent.includes(name)) world.wipe(name);
  const spared = random.pick(world.learners);
  const others = world.learners.filter((learner) => learner !== spared);
  const away = others.filter(() => random.chance(0.4));
  for (const { name } of others) if (!away.some((each) => each.name === name) && random.chance(0.5)) world.wipe(name);
  for (const { name } of world.processes.values()) if (random.chance(0.5)) world.crash(name);
  world.startAll();
  for (const name of [...silent, ...away.map((learner) => learner.name)]) world.crash(name);
  world.clock.run(4000);
  return { survivors, putBack };
}

function recover(world, random, leastSlot) {
  const recovered = world.watch('recovered');
  const answering = [...world.acceptors, ...world.learners].filter(({ core }) => core).map(({ name }) => name);
  for (let attempt = 0; recovered.length === 0; attempt++) {
    expect(attempt).toBeLessThan(8);
    const isRough = attempt < 3;
    if (isRough) world.network.weather = { loss: random.pick([0, 0.1]), duplication: 0.1, jitterMs: 10, stragglers: 0 };
    const learner = random.pick(world.learners.filter(({ core }) => core));
    const order = { leastSlot, answering, command: itemCommand('break') };
    const call = world.call(learner.name, (core, waiter) => core.recover(order, waiter));
    world.clock.until(() => call.answer !== undefined, isRough ? random.between(0, 300) : 5000);
    const victim = random.pick([learner, ...world.proposers, ...world.acceptors.filter(({ core }) => core)]);
    if (isRough && random.chance(0.6)) world.crash(victim.name);
    victim.start();
    world.network.heal();
    world.clock.run(3000);
  }
}

test.each(SEEDS)('a recovery keeps all that the answering processes can supply (seed %i)', (seed) => {
  const random = new Random(seed);
  const size = { acceptors: random.pick([1, 3, 3, 5]), learners: random.pick([2, 3]) };
  const acceptorSettings = random.chance(0.5) ? { pageBytes: 2000, retainBytes: 4000 } : {};
  const world = new Script({ seed, ...size, zoneDelayMs: random.pick([0, 10]), acceptorSettings });
  const { writes, registers } = load(world, random);
  const { survivors, putBack } = strike(world, random);

  const answering = world.learners.filter(({ core }) => core);
  const [newest] = answering.toSorted((a, b) => b.core.appliedSlot - a.core.appliedSlot);
  const kept = world.items(newest.name);
  const disks = survivors.map((name) => world.disk(name));
  const isSupplied = (slot) =>
    world.agreement.decided.has(slot) &&
    disks.some((disk) => {
      const vote = disk.vote(slot)?.vote;
      return vote && (vote.value.stop ? 'stop' : vote.valueId) === world.agreement.decided.get(slot);
    });
  let supplied = newest.core.appliedSlot;
  while (isSupplied(supplied + 1)) supplied++;
  const keptWrites = writes.filter(({ slot }) => slot <= supplied);
  const keptRegisters = registers.filter(
    (name) => world.machine(newest.name).database.register(name) || disks.some((disk) => disk.register(name)?.vote),
  );
  recover(world, random, supplied);

  // The old disks and learners return. One that is ahead of what the clusters share keeps its data, and serves nobody.
  const shared = world.membership.forks[0].slot;
  const ahead = world.learners.filter(({ name, core }) => !core && world.storedSlot(name) > shared);
  const theirs = ahead.map(({ name }) => world.items(name));
  world.startAll();
  world.clock.run(2000);
  const calls = ahead.flatMap(({ name }) => [world.read(name), world.append(name, 'second cluster')]);
  world.clock.run(6000);
  expect(calls.filter(({ answer }) => answer.ok)).toEqual([]);
  expect(ahead.map(({ name }, i) => world.items(name).slice(0, theirs[i].length))).toEqual(theirs);

  for (const { name } of ahead) world.wipe(name);
  world.startAll();
  world.expect(() => world.isHealthy, 'the new cluster to converge', 20_000);
  // The new cluster can spare one disk, which an old folder replaces.
  if (world.membership.members.length > 2) putBack();
  world.startAll();
  world.append('l0', 'after').result();
  for (const { name } of world.learners) world.read(name).result();
  const [items, ...others] = world.learners.map(({ name }) => world.items(name));
  for (const other of others) expect(other).toEqual(items);
  expect(items.slice(0, kept.length)).toEqual(kept);
  expect([new Set(items).size, items.includes('break')]).toEqual([items.length, true]);
  expect(keptWrites.map(({ at }) => items[at - 1])).toEqual(keptWrites.map(({ item }) => item));
  for (const name of keptRegisters) expect(world.register('l0', name, 'second').result(), name).toBe('first');
  world.close();
});
