import { Random } from '../../history/random.js';
import { type RunReport, simulate } from '../run.js';
import { type Overrides, type Scenario, scenarioFor } from '../scenario.js';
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
  };
}

export function simulateDatabase(scenario: Scenario, trace?: (line: string) => void): RunReport {
  return simulate(scenario, trace, (world, note) => new DatabaseWorkload(world, scenario.thinkMs, note));
}
