import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { buildMutant, MUTANTS } from '../support/mutants.js';
import { LAST_SEED } from '../support/seeds.js';

const SAFETY = /^(agreement|durability|exactly once|order|linearizability|one cluster):/;

test.each(Object.keys(MUTANTS))('the simulator finds a safety violation when %s', (name) => {
  const main = join(buildMutant(name), 'cli/main.js');
  let failure = { seed: 0, violation: '' };
  // A bug may also just stall a run, or trip an assertion. That counts for nothing here, so the search goes on.
  while (!SAFETY.test(failure.violation)) {
    const seeds = ['--seed', String(failure.seed + 1), '--runs', String(LAST_SEED - failure.seed)];
    const { status, stdout } = spawnSync(process.execPath, [main, 'sim', ...seeds, '--json'], { encoding: 'utf8' });
    expect(status, `none of the first ${LAST_SEED} seeds finds it`).toBe(1);
    failure = JSON.parse(stdout).failure;
  }
  console.log(`${name}: seed ${failure.seed}, ${failure.violation.slice(0, 120)}`);
});
