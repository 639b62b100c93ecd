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

  /** One learner falls far behind, while it is down or while it runs. */
  laggard(storm) {
    const { world, random } = storm;
    const learner = world.learners.at(-1);
    if (!learner || world.learners.length === 1) return undefined;
    const others = storm.names.filter((name) => name !== learner.name);
    const isDown = random.chance(0.5);
    if (isDown) world.crash(learner.name);
    else world.separate([learner.name], others);
    storm.after(random.between(1000, 6000), () => (isDown ? learner.start() : world.join([learner.name], others)));
    return learner.name;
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
