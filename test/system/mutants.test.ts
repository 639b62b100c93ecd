import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { buildMutant, MUTANTS } from '../support/mutants.js';

// The same seeds pass on the real code, in .ci/run.
test.each(Object.keys(MUTANTS))('the simulator finds a safety violation when %s', (name) => {
  const main = join(buildMutant(name), 'cli/main.js');
  const { status, stdout } = spawnSync(process.execPath, [main, 'sim', '--runs', '1200', '--json'], {
    encoding: 'utf8',
  });
  const { failure } = JSON.parse(stdout);
  console.log(`${name}: seed ${failure?.seed}, ${failure?.violation.slice(0, 120)}`);
  expect(failure?.violation).toMatch(/^(agreement|durability|exactly once|order|linearizability):/);
  expect(status).toBe(1);
});
