import { quorumProblem, quorumsFor } from '../../lib/paxos/quorums.js';
import { MODES, type Mode, type Quorums } from '../../lib/paxos/types.js';
import { FIRST_RELEASE } from '../../lib/peer/levels.js';
import { Random } from '../history/random.js';
import type { FaultPlan } from './faults/nemesis.js';
import { HELD } from './faults/restarts.js';
import { namesOf, RELEASE } from './launch.js';
import type { Flags } from './options.js';
import { drawFaults } from './themes.js';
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

/** Consecutive seeds go through every size and mode. Each run has only some kinds of fault, so that it has many of them. */
export function scenarioFor(seed: number, overrides: Overrides = {}): Scenario {
  const random = new Random(seed ^ 0x5eed);
  const { lead, plan } = drawFaults(random, (fault) => fault !== 'mode' || !overrides.mode);
  const acceptors = overrides.acceptors ?? Math.max(lead.least?.acceptors ?? 0, SIZES[seed % SIZES.length] as number);
  const proposers = Math.max(lead.least?.proposers ?? 0, random.pick([1, 2, 2, 3]));
  const learners = Math.max(lead.least?.learners ?? 0, random.pick([1, 2, 2, 3]));
  const spares = plan.faults.includes('membership') ? 2 : 0;
  const names = [...namesOf('a', acceptors + spares), ...namesOf('p', proposers), ...namesOf('l', learners)];
  const flags = firstFlags(random, names, plan);
  // It has no `synod init`.
  const hasFirstRelease = Object.values(flags).some(({ release }) => release === FIRST_RELEASE);
  // Small limits bring paging, trimming, snapshots, crowded registers and evicted clients into runs of a few seconds.
  const tight = random.chance(0.5);
  return {
    seed,
    acceptors,
    proposers,
    learners,
    copies: learners === 3 && random.chance(0.3) ? 3 : undefined,
    spares,
    founding: random.pick(['strict', 'strict', 'bounded', hasFirstRelease ? 'bounded' : 'never']),
    flags,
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
    thinkMs: random.pick([30, 100, 200, 200, 400, 400, 600]),
    backups: lead.backups ?? random.chance(0.4),
    stormMs: 5000,
  };
}

/** Releases are mixed where there are upgrades. The list of learners may be missing at the proposers, or everywhere. */
function firstFlags(random: Random, names: string[], { faults }: FaultPlan): Record<string, Partial<Flags>> {
  const releases = faults.includes('upgrade')
    ? random.pick([[FIRST_RELEASE], [FIRST_RELEASE, RELEASE], [HELD, RELEASE]])
    : [RELEASE];
  const isOld = faults.includes('downgrade') || releases.includes(FIRST_RELEASE);
  // Learners of the first release find each other only by their lists.
  const unlisted = random.pick(['', '', '', 'p', isOld ? 'p' : 'pl']);
  const flagsOf = (name: string): Partial<Flags> => ({
    release: random.pick(releases),
    ...(unlisted.includes(name.charAt(0)) && { learners: [] }),
  });
  return Object.fromEntries(names.map((name) => [name, flagsOf(name)]));
}

function unusualQuorums(random: Random, acceptors: number): Partial<Quorums> {
  const phase1 = random.integer(1, acceptors);
  const quorums = quorumsFor(acceptors, { phase1, classic: random.integer(acceptors - phase1 + 1, acceptors) });
  return quorumProblem(acceptors, quorums) ? {} : quorums;
}
