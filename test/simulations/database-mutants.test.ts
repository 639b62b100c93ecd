import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DATABASE_MUTANTS } from '../support/database-mutants.js';
import { plant } from '../support/mutants.js';

const SEEDS = 40;
/** A search ends at its first find, mostly within five seeds. */
const MAX_SEEDS = 300;

function simulate(dist: string, runs: number) {
  const command = [join(dist, 'cli/main.js'), 'sim', '--database', '--runs', String(runs), '--json'];
  return JSON.parse(spawnSync(process.execPath, command, { encoding: 'utf8' }).stdout);
}

test('the real database passes the first seeds, and they reach its rare branches', () => {
  const { failure, reached } = simulate('dist', SEEDS);
  expect(failure).toBeUndefined();
  const rare = [
    ...['txn-succeeded', 'txn-failed', 'read-compacted', 'compacted-by-itself', 'snapshot-wanted'],
    ...['watch-progress', 'watch-compacted', 'follower-trimmed', 'lock-held', 'lock-fenced-off'],
    ...['lease-expired', 'renewal-beat-expiry', 'lease-times-shared', 'restarted-in-turn'],
    ...['crashed-amid-write', 'large-write-undone', 'dropped-by-age'],
  ];
  expect(rare.filter((branch) => !reached[branch])).toEqual([]);
});

test.each(Object.entries(DATABASE_MUTANTS))('the simulator finds it when %s', (name, edits) => {
  const { failure } = simulate(plant(edits), MAX_SEEDS);
  console.log(`${name}: seed ${failure?.seed}, ${failure?.violation.slice(0, 120)}`);
  // A mere stall could have any cause.
  expect(failure?.violation).toMatch(/^(?!progress)/);
});
