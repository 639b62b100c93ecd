import type { Injector, Storm } from './storm.js';

/** Faults of whole processes. */
export const OUTAGES = {
  crash: (storm, victim) => crash(storm, [victim], storm.random.chance(0.7)),

  'power-cut': (storm) => crash(storm, storm.some(storm.names, storm.random.pick([0.6, 1])), false),

  pause(storm, victim) {
    const process = storm.world.process(victim);
    process.pause();
    storm.later(() => process.resume());
    return victim;
  },

  /** The last learner falls far behind, or all but the first do, while they are down or while they run. */
  laggard(storm) {
    const { world, random } = storm;
    const laggards = world.learners.slice(1).slice(random.chance(0.5) ? 0 : -1);
    if (laggards.length === 0 || storm.underWay.has('laggard')) return undefined;
    storm.underWay.add('laggard');
    const names = laggards.map(({ name }) => name);
    if (random.chance(0.5)) world.separate(names, storm.names);
    else for (const name of names) world.crash(name);
    storm.after(random.between(500, 10_000), () => {
      storm.underWay.delete('laggard');
      world.join(names, storm.names);
      for (const learner of laggards) learner.start();
    });
    return names.join(' ');
  },

  /** Safety must not depend on time. Learners are spared, since leases do depend on it. */
  'wild-clock'(storm, victim) {
    const process = storm.world.process(victim);
    if (process.role === 'learner') return undefined;
    const rate = storm.random.pick([0.01, 0.2, 5]);
    process.setClockRate(rate);
    storm.later(() => process.setClockRate(1));
    return `${victim} runs at ${rate}`;
  },
} satisfies Record<string, Injector>;

export function crash(storm: Storm, names: string[], noticed: boolean): string {
  for (const name of names) {
    storm.world.crash(name, noticed);
    storm.later(() => storm.world.process(name).start());
  }
  return names.join(' ');
}
