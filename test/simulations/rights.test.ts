import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { plant } from '../support/mutants.js';

const SEEDS = 10;

const at = (file: string) => `services/learner/${file}.js`;
const MUTANTS: Record<string, [string, string, string]> = {
  'merged ranges outlive a change to a role': [
    at('database/users/users'),
    'this.encoding = undefined;\n        this.forgetMerged();',
    'this.encoding = undefined;',
  ],
  'a token outlives its password': [at('database/users/users'), 'caller.stamp !== user?.stamp', '!user'],
  'only one branch of a transaction is checked': [
    at('database/users/needs'),
    ' && operation.failure.every(allowed)',
    '',
  ],
  'a checkpoint stores users only once': [
    at('database/users/users'),
    'this.table !== this.savedTable',
    'this.savedTable.revision === 1',
  ],
  "a retry gets another user's results": [at('core/submitter'), 'outcome.user !== batch.user', 'false'],
};

/** Stops at the first violation. */
function simulate(dist: string, seeds: number): { violation?: string; reached: object }[] {
  const program = `
    const { simulateRights } = await import(process.argv[1]);
    const reports = [];
    while (reports.length < ${seeds} && !reports.at(-1)?.violation) reports.push(simulateRights(reports.length + 1));
    console.log(JSON.stringify(reports));`;
  const module = resolve(dist, 'tools/sim/database/run.js');
  const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', program, module], { encoding: 'utf8' });
  return JSON.parse(stdout);
}

test('all learners give the verdicts of a plain model, while rights change during writes and faults', () => {
  const reports = simulate('dist', SEEDS);
  expect(reports.at(-1)?.violation, `seed ${reports.length}`).toBeUndefined();
  const reached = reports.flatMap((report) => Object.keys(report.reached));
  const rare = ['allowed', 'permissionDenied', 'invalidToken', 'userEmpty', 'retried', 'snapshot-wanted'];
  expect(rare.filter((branch) => !reached.includes(branch))).toEqual([]);
});

test.each(Object.entries(MUTANTS))('the simulator finds it when %s', (_name, edit) =>
  expect(simulate(plant([edit]), SEEDS).at(-1)?.violation).toMatch(/^rights/),
);
