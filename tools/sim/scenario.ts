import { quorumProblem, quorumsFor } from '../../lib/paxos/quorums.js';
import { MODES, type Mode, type Quorums } from '../../lib/paxos/types.js';
import { Random } from '../history/random.js';
import { MOMENTS, type Moment } from './faults/moments.js';
import { FAULTS, type Fault, type FaultPlan, type Trap } from './faults/nemesis.js';
import type { Load } from './workload.js';
import type { WorldOptions } from './world.js';

const SIZES = [3, 5, 1, 4, 3, 9, 3, 7, 3, 5, 1];

/** No clock of a learner runs fast or slow by more than this share. */
export const MAX_DRIFT = 0.02;

export interface Scenario extends WorldOptions, FaultPlan, Load {
  /** The lengths that faults may have. */
  faultSpansMs: number[];
  stormMs: number;
}

/** What may be fixed, rather than follow from the seed. */
export interface Overrides {
  acceptors?: number;
  mode?: Mode;
}

/** Faults that do their harm together, and the moments at which they do it. A run has a few of these, and other faults by chance. */
const THEMES: { faults: Fault[]; moments: Moment[] }[] = [
  {
    faults: ['crash', 'power-cut', 'pause'],
    moments: ['prepare', 'election', 'first-accept', 'fast-round', 'recovery'],
  },
  {
    faults: ['cut', 'cut-link', 'split', 'reset'],
    moments: ['election', 'first-accept', 'register-accept', 'new-epoch'],
  },
  {
    faults: ['weather', 'lose-kind', 'delay-kind', 'wild-clock'],
    moments: ['founding', 'prepare', 'seal', 'new-epoch'],
  },
  { faults: ['depose'], moments: ['first-accept', 'recovery', 'carry', 'carry', 'stop-entry'] },
  { faults: ['membership', 'quorums', 'mode'], moments: ['election', 'admission'] },
  {
    faults: ['wipe-acceptor', 'wipe-learner', 'wipe-all-allowed', 'wipe-zone', 'laggard', 'full-disk'],
    moments: ['founding', 'stop-entry', 'new-epoch', 'admission', 'trim', 'snapshot'],
  },
];

/** Consecutive seeds go through every size and mode. Each run has only some kinds of fault, so that it has many of them. */
export function scenarioFor(seed: number, overrides: Overrides = {}): Scenario {
  const random = new Random(seed ^ 0x5eed);
  const acceptors = overrides.acceptors ?? (SIZES[seed % SIZES.length] as number);
  const learners = random.pick([1, 2, 2, 3]);
  const plan = faultPlan(random, (fault) => fault !== 'mode' || !overrides.mode);
  // Small limits bring paging, trimming, snapshots, crowded registers and evicted clients into runs of a few seconds.
  const tight = random.chance(0.5);
  return {
    seed,
    acceptors,
    proposers: random.pick([1, 2, 2, 3, 3]),
    learners,
    copies: learners === 3 && random.chance(0.3) ? 3 : undefined,
    spares: plan.faults.includes('membership') ? 2 : 0,
    mode: overrides.mode ?? (MODES[seed % MODES.length] as Mode),
    quorums: random.chance(0.2) ? unusualQuorums(random, acceptors) : {},
    zoneDelayMs: random.pick([0, 3, 10, 25]),
    workMs: random.pick([0.2, 3]),
    drift: random.pick([0, MAX_DRIFT]),
    encodes: random.chance(0.1),
    maxClients: tight && random.chance(0.5) ? 5 : 1000,
    acceptorSettings: tight
      ? { pageBytes: 2000, registerBytes: 4000, retainBytes: 4000, retainForLaggardsBytes: 30_000 }
      : {},
    ...plan,
    faultSpansMs: random.pick([
      [50, 400],
      [50, 400, 1200, 2500],
    ]),
    thinkMs: random.pick([30, 150, 150, 600]),
    backups: random.chance(0.5),
    stormMs: 6000,
  };
}

function faultPlan(random: Random, isAllowed: (fault: Fault) => boolean): FaultPlan {
  const themes = THEMES.filter(() => random.chance(0.35));
  if (themes.length === 0) themes.push(random.pick(THEMES));
  const faults = FAULTS.filter(
    (fault) => random.chance(themes.some((theme) => theme.faults.includes(fault)) ? 0.8 : 0.05) && isAllowed(fault),
  );
  if (faults.length === 0) faults.push('crash');
  const trap = (moment: Moment, choices: Fault[]): Trap[] =>
    choices.length === 0
      ? []
      : [
          {
            moment,
            fault: random.pick(choices),
            chance: random.pick([0.15, 0.5, 0.9]) * (FREQUENT.includes(moment) ? 0.2 : 1),
          },
        ];
  const traps = [
    ...themes.flatMap((theme) => {
      const own = theme.faults.filter((fault) => faults.includes(fault));
      return theme.moments.flatMap((moment) => (random.chance(0.5) ? trap(moment, own) : []));
    }),
    ...MOMENTS.flatMap((moment) => (random.chance(0.1) ? trap(moment, faults) : [])),
  ];
  return { faults, traps, faultIntervalMs: random.pick([100, 250, 600]) };
}

/** These would set off a trap all the time. */
const FREQUENT: Moment[] = ['prepare', 'recovery', 'register-accept', 'trim'];

function unusualQuorums(random: Random, acceptors: number): Partial<Quorums> {
  const phase1 = random.integer(1, acceptors);
  const quorums = quorumsFor(acceptors, { phase1, classic: random.integer(acceptors - phase1 + 1, acceptors) });
  return quorumProblem(acceptors, quorums) ? {} : quorums;
}
