import type { Injector, Storm } from './storm.js';

/** Faults of disks. They lose as much as the durability rule allows, at any time, and no more. */
export const DISK_FAULTS = {
  'full-disk'(storm) {
    const { name } = storm.random.pick(storm.world.learners);
    const machine = storm.world.machine(name);
    machine.isFull = true;
    storm.later(() => Object.assign(machine, { isFull: false }));
    return name;
  },

  'wipe-acceptor': (storm, victim) => acceptorsFrom(storm, victim).find((name) => wipeAcceptor(storm, name)),

  'wipe-learner'(storm) {
    const names = storm.random.chance(0.5) ? furthestLearners(storm) : storm.shuffled(furthestLearners(storm));
    return names.find((name) => wipeLearner(storm, name));
  },

  'wipe-all-allowed': wipeAllAllowed,

  /** A machine is replaced. Its processes come back together, those with a disk blank. */
  'wipe-zone'(storm, victim) {
    const { world, random, rule } = storm;
    const zone = random.chance(0.5) ? world.process(victim).zone : 0;
    const lost = [...world.processes.values()].filter((process) => process.zone === zone);
    for (const { name, role } of lost) {
      const mayGo = role === 'acceptor' ? rule.mayLoseAcceptor(name) : role === 'learner' && rule.mayLoseLearner(name);
      if (mayGo && role === 'learner') rule.loseLearner(name);
      if (mayGo) world.wipe(name);
      else world.crash(name);
    }
    storm.later(() => {
      for (const process of lost) process.start();
    });
    return String(zone);
  },
} satisfies Record<string, Injector>;

/** The learners that hold the most go first, and so do the acceptors with the oldest votes. */
export function wipeAllAllowed(storm: Storm): string | undefined {
  const { world } = storm;
  const oldest = (name: string): number => world.disk(name).votesFrom(0)[0]?.vote.slot ?? Number.MAX_SAFE_INTEGER;
  const acceptors = acceptorsFrom(storm, '').sort((a, b) => oldest(a) - oldest(b));
  const wiped = [
    ...acceptors.filter((name) => wipeAcceptor(storm, name)),
    ...furthestLearners(storm).filter((name) => wipeLearner(storm, name)),
  ];
  return wiped.join(' ') || undefined;
}

/** In a random order, but for the victim. */
function acceptorsFrom(storm: Storm, victim: string): string[] {
  const names = storm.shuffled(storm.world.acceptors.map(({ name }) => name));
  return names.sort((a, b) => Number(b === victim) - Number(a === victim));
}

function furthestLearners({ world }: Storm): string[] {
  const names = world.learners.map(({ name }) => name);
  return names.sort((a, b) => world.machine(b).storedSlot - world.machine(a).storedSlot);
}

function wipeAcceptor(storm: Storm, name: string): boolean {
  // A second wipe of a blank disk seldom adds anything, and keeps it from being admitted.
  if (!storm.world.disk(name).state().membership && storm.random.chance(0.8)) return false;
  return storm.rule.mayLoseAcceptor(name) && wipe(storm, name);
}

function wipeLearner(storm: Storm, name: string): boolean {
  if (!storm.rule.mayLoseLearner(name)) return false;
  storm.rule.loseLearner(name);
  return wipe(storm, name);
}

function wipe(storm: Storm, name: string): true {
  storm.world.wipe(name);
  storm.later(() => storm.world.process(name).start());
  return true;
}
