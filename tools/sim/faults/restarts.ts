import { levelOf } from '../../../lib/paxos/membership.js';
import { FIRST_RELEASE, type Release } from '../../../lib/peer/levels.js';
import { namesOf, RELEASE } from '../launch.js';
import type { World } from '../world.js';
import { crash } from './outages.js';
import type { Injector, Storm } from './storm.js';

export const HELD: Release = { ...RELEASE, holdLevel: 1 };

/** Processes come back with other flags, or in another release. */
export const RESTARTS = {
  /** Lists from a time when the cluster was smaller, or none where a list may be left out. */
  'stale-lists'(storm, victim) {
    const { world, random, rule } = storm;
    const { options } = world;
    const own = world.process(victim);
    const { name, role, zone } = own.role === 'acceptor' ? random.pick(world.proposers) : own;
    const flags = world.flags(name);
    // Before that, they would describe another cluster.
    if (flags.release.level === 1 || !world.learners.some((learner) => world.storedSlot(learner.name) > 0))
      return undefined;
    // A process's list of its own role names it, and a learner's also sets the number of copies.
    const prefix = (letter: string, count: number, least: number): string[] => {
      const length = random.integer(least, count);
      return namesOf(letter, length > 0 && role[0] === letter ? Math.max(length, zone + 1) : length);
    };
    flags.acceptors = prefix('a', random.pick([1, options.acceptors]), 1);
    flags.proposers = prefix('p', options.proposers, role === 'proposer' && zone === 0 ? 0 : 1);
    const learners = prefix('l', options.learners, 0);
    if (role === 'proposer' || (random.chance(0.3) && rule.lowerCopies(learners.length))) flags.learners = learners;
    crash(storm, [name], true);
    return `${name} ${JSON.stringify([flags.acceptors, flags.proposers, flags.learners])}`;
  },

  upgrade(storm) {
    const { world, random } = storm;
    const behind = storm.names.filter((name) => world.flags(name).release !== RELEASE);
    const names = storm.shuffled(behind).slice(0, random.integer(1, 3));
    for (const name of names) {
      const flags = world.flags(name);
      flags.release = flags.release === FIRST_RELEASE && random.chance(0.2) ? HELD : RELEASE;
    }
    return crash(storm, names, true) || undefined;
  },

  /** It may come too late, and then the others turn this process away. */
  downgrade(storm, victim) {
    const { world, random } = storm;
    const { role, core } = world.process(victim);
    const hasRisen = levelOf(world.membership) > 1 || (role === 'acceptor' && world.disk(victim).state().level > 1);
    if (!core || !world.membership || hasRisen || !random.chance(0.3)) return undefined;
    // It cannot follow what others list, so it gets lists that are right.
    const { proposers, learners } = world.options;
    const lists = { proposers: namesOf('p', proposers), learners: namesOf('l', learners) };
    Object.assign(world.flags(victim), { release: FIRST_RELEASE, ...lists });
    return crash(storm, [victim], true);
  },
} satisfies Record<string, Injector>;

/** A cluster must work in mixed releases too, unless an acceptor has begun to turn the old one away. */
export function finishUpgrade({ world, random, names }: Storm): void {
  const isRising = world.acceptors.some(({ name }) => world.disk(name).state().level > 1);
  if (!isRising && levelOf(world.membership) === 1 && random.chance(0.5)) return;
  for (const name of names.filter((each) => world.flags(each).release !== RELEASE)) {
    world.flags(name).release = RELEASE;
    world.crash(name);
  }
}

/** Whether nothing keeps the level from rising. */
export function isUpgraded(world: World): boolean {
  return [...world.processes.keys()].every((name) => world.flags(name).release === RELEASE);
}
