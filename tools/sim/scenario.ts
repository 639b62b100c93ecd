import { quorumProblem, quorumsFor } from '../../lib/paxos/quorums.js';
import { MODES, type Mode, type Quorums } from '../../lib/paxos/types.js';
import { Random } from '../history/random.js';
import { FAULTS, type Fault } from './faults.js';
import type { WorldOptions } from './world.js';

const SIZES = [3, 5, 1, 4, 3, 9, 5, 7];

export interface Scenario extends WorldOptions {
  faults: Fault[];
  faultIntervalMs: number;
  thinkMs: number;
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
  const acceptors = overrides.acceptors ?? (SIZES[seed % SIZES.length] as number);
  const faults = FAULTS.filter((fault) => random.chance(0.5) && !(fault === 'mode' && overrides.mode));
  // Small limits bring paging, trimming, snapshots, crowded registers and evicted clients into runs of a few seconds.
  const tight = random.chance(0.5);
  const scenario: Scenario = {
    seed,
    acceptors,
    proposers: random.pick([1, 2, 3, 3]),
    learners: random.pick([1, 2, 3, 3]),
    spares: faults.includes('membership') ? 2 : 0,
    mode: overrides.mode ?? (MODES[seed % MODES.length] as Mode),
    quorums: random.chance(0.2) ? unusualQuorums(random, acceptors) : {},
    zoneDelayMs: random.pick([0, 3, 10, 25]),
    workMs: random.pick([0.2, 3]),
    encodes: random.chance(0.1),
    maxClients: tight && random.chance(0.5) ? 5 : 1000,
    acceptorSettings: tight
      ? { pageBytes: 2000, registerBytes: 4000, retainBytes: 4000, retainForLaggardsBytes: 30_000 }
      : {},
    faults: faults.length > 0 ? faults : ['crash'],
    faultIntervalMs: random.pick([100, 250, 600]),
    thinkMs: random.pick([30, 150, 600]),
    stormMs: 6000,
  };
  // Catch-up moves one page for each round trip. On slow links the smallest pages would carry less than the clients write.
  if (tight && scenario.zoneDelayMs === 25)
    scenario.acceptorSettings = { ...scenario.acceptorSettings, pageBytes: 6000 };
  return scenario;
}

function unusualQuorums(random: Random, acceptors: number): Partial<Quorums> {
  const phase1 = random.integer(1, acceptors);
  const quorums = quorumsFor(acceptors, { phase1, classic: random.integer(acceptors - phase1 + 1, acceptors) });
  return quorumProblem(acceptors, quorums) ? {} : quorums;
}
