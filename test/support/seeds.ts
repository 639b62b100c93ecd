import { spawnSync } from 'node:child_process';
import { expect } from 'vitest';

/** The gate runs the seeds up to this one, and the part `simulations` the rest. */
export const LAST_SEED_OF_GATE = 300;
export const LAST_SEED = 1200;

/** Runs the compiled code, which is several times faster than what the test runner makes of the source. */
export function expectSeedsToPass(first: number, last: number): void {
  const count = last - first + 1;
  const command = ['dist/cli/main.js', 'sim', '--seed', `${first}`, '--runs', `${count}`, '--keep-going', '--json'];
  const { runs, failures } = JSON.parse(spawnSync(process.execPath, command, { encoding: 'utf8' }).stdout);
  expect([runs, failures]).toEqual([count, []]);
}
