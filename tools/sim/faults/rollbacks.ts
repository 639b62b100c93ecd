import { Violation } from '../agreement.js';
import type { MemoryDisk } from '../memory-disk.js';
import type { SimProcess } from '../process.js';
import type { World } from '../world.js';
import { crash } from './outages.js';
import type { Injector, Storm } from './storm.js';

const LATEST_LEARNER_MS = 1500;
/** Within the time for which a voter listens after the first learner has come, even by a clock that races. */
const LATEST_WITNESS_MS = 55;

/** A copy of a folder is taken, and later put back. It counts as a lost disk. */
export const ROLLBACKS = {
  'roll-back-acceptor'(storm) {
    const { world, random, rule } = storm;
    const acceptor = random.pick(world.acceptors);
    const { name } = acceptor;
    const copy = world.disk(name).copy();
    if (!copy) return undefined;
    storm.later(() => {
      // The first release would not know what a mark is.
      const isOld = world.flags(name).release.level === 1;
      if (isOld || !rule.mayLoseAcceptor(name) || witnessesOf(world, copy).length === 0) return;
      // Proposers that start with it have forgotten their marks.
      const proposers = world.proposers.map((proposer) => proposer.name);
      crash(storm, [name, ...storm.some(proposers, random.pick([0, 1]))], true);
      world.putBack(name, copy);
      watchReturn(storm, acceptor, copy);
      storm.note('acceptor-put-back', name);
    });
    return name;
  },

  'roll-back-learner'(storm) {
    const { world, random, rule } = storm;
    const { name } = random.pick(world.learners);
    const copy = world.machine(name).copyDisk();
    storm.later(() => {
      if (!rule.mayLoseLearner(name)) return;
      rule.loseLearner(name);
      crash(storm, [name], true);
      world.machine(name).restoreDisk(copy);
      storm.note('learner-put-back', name);
    });
    return name;
  },
} satisfies Record<string, Injector>;

/** Those that saw a later state of the disk, and would dial it. */
function witnessesOf(world: World, copy: MemoryDisk): SimProcess[] {
  const { name, diskId } = copy.syncedState;
  return [...world.proposers, ...world.learners].filter(
    ({ core, isPaused }) =>
      !isPaused &&
      core?.marks.some((mark) => mark.diskId === diskId && mark.commit > copy.commits) &&
      core.routes().some((route) => route.name === name),
  );
}

/**
 * At each start the acceptor is reached by proposers that saw nothing, then by such learners, and last by a witness.
 * A rollback for which no witness is left cannot be noticed, so that disk is wiped instead.
 */
function watchReturn(storm: Storm, acceptor: SimProcess, disk: MemoryDisk): void {
  const { world, random } = storm;
  const { clock, network } = world;
  const { name } = acceptor;
  const { diskId } = disk.syncedState;
  const isUnnoticed = (): boolean => world.disk(name) === disk && disk.syncedState.diskId === diskId;
  const wipe = (): void => {
    world.wipe(name);
    acceptor.start();
  };
  world.sendListeners.add((sender, { message }) => {
    if (sender === name && isUnnoticed() && ['promise', 'voted', 'registerReply', 'sealed'].includes(message.kind))
      throw new Violation(`durability: ${name} votes with a folder that has gone back`);
  });
  let isExpected = false;
  world.onStart.push((started) => {
    if (started !== acceptor || !isUnnoticed() || isExpected) return;
    isExpected = true;
    let isEarly = true;
    // Another copy may be put back meanwhile, and then the order of its peers is for that copy to say.
    const bar = (dialler: string, callee: string): boolean =>
      callee === name &&
      isUnnoticed() &&
      ((isEarly && world.process(dialler).role === 'learner') ||
        witnessesOf(world, disk).includes(world.process(dialler)));
    network.bars.add(bar);
    clock.after(random.between(0, random.pick([0, LATEST_LEARNER_MS])), () => {
      isEarly = false;
      for (const other of storm.names) network.redial(other);
      clock.after(random.between(0, LATEST_WITNESS_MS), () => {
        network.bars.delete(bar);
        isExpected = false;
        if (!isUnnoticed() || !acceptor.core) return;
        const [witness] = storm.shuffled(witnessesOf(world, disk));
        if (!witness || acceptor.isPaused) return wipe();
        world.join([name], [witness.name]);
        network.redial(witness.name);
      });
    });
  });
}
