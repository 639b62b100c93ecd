import { Random } from '../../history/random.js';
import { RELEASE } from '../launch.js';
import { type RunReport, simulate } from '../run.js';
import { type Overrides, type Scenario, scenarioFor } from '../scenario.js';
import { RightsWorkload } from './rights-workload.js';
import { DatabaseWorkload } from './workload.js';

const SIZES = [3, 3, 1, 3, 5];

/** The protocol's faults, for long enough that leases expire among them, with limits that a few writes reach. */
export function databaseScenarioFor(seed: number, overrides: Overrides = {}): Scenario {
  const random = new Random(seed ^ 0xda7a);
  return {
    ...scenarioFor(seed, { ...overrides, acceptors: overrides.acceptors ?? random.pick(SIZES) }),
    stormMs: 8000,
    thinkMs: random.pick([100, 300]),
    database: {
      keyQuota: 1e9,
      historyRevisions: random.pick([0, 5, 30]),
      cacheSize: random.pick([1, 1e6]),
      watchProgressInterval: 500,
    },
    sliceUnits: random.pick([undefined, undefined, 40, 150]),
  };
}

export function simulateDatabase(scenario: Scenario, trace?: (line: string) => void): RunReport {
  // The other runs keep the learners' timer for aging off, as most clusters do.
  const agesLogs = scenario.seed % 4 === 0;
  return simulate(scenario, trace, (world, note) => new DatabaseWorkload(world, scenario.thinkMs, note, agesLogs));
}

/** Users and roles change during writes. They need feature level 2, so every process is of this release. */
export function simulateRights(seed: number, trace?: (line: string) => void): RunReport {
  const scenario = scenarioFor(seed, { acceptors: new Random(seed).pick(SIZES) });
  const faults = scenario.faults.filter((fault) => fault !== 'upgrade' && fault !== 'downgrade');
  const flags = Object.entries(scenario.flags ?? {}).map(([name, own]) => [name, { ...own, release: RELEASE }]);
  const current = { ...scenario, faults, flags: Object.fromEntries(flags), maxClients: 1000 };
  return simulate(current, trace, (world, note) => new RightsWorkload(world, note));
}
