// Runs CI's scripts with stand-ins for the programs that they call.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { startProgram } from '../support/cli.js';
import { temporaryFolder } from '../support/cluster.js';

const PROGRAMS = ['bin/npm', 'bin/npx', 'bin/go', 'bin/apt-get', 'test/peers/vet', 'test/peers/check-format'];
const WRAPPERS = ['.ci/with-docker', '.ci/with-kubectl', '.ci/with-kubernetes'];

/** Each stand-in notes its call, and fails if that contains `failing`. */
async function run(script: string, args: string[] = [], failing = 'nothing') {
  const root = temporaryFolder();
  const log = join(root, 'calls');
  const plant = (file: string, code: string) => {
    mkdirSync(dirname(join(root, file)), { recursive: true });
    writeFileSync(join(root, file), `#!/bin/bash\n${code}\n`, { mode: 0o755 });
  };
  cpSync('.ci', join(root, '.ci'), { recursive: true });
  for (const file of PROGRAMS)
    plant(file, `call="\${0##*/} $*"; echo "$call" >>"${log}"; [[ $call != *"${failing}"* ]]`);
  for (const file of WRAPPERS) plant(file, 'exec "$@"');
  plant('bin/dpkg-query', 'echo not-installed');
  const env = { PATH: `${join(root, 'bin')}:${process.env.PATH}` };
  const finished = await startProgram(join(root, script), args, { env }).finished;
  return { ...finished, calls: existsSync(log) ? readFileSync(log, 'utf8') : '' };
}

const projectsIn = (commands: string) => commands.match(/(?<=--project )\w+/g) ?? [];
const linesOf = (program: string, args: string[]) => execFileSync(program, args, { encoding: 'utf8' }).split('\n');

test('every test file is run once, by the gate or by a part of the long run', async () => {
  const [gate, long] = [await run('.ci/run'), await run('.ci/long')];
  expect([gate.code, long.code]).toEqual([0, 0]);
  const npmTest = JSON.parse(readFileSync('package.json', 'utf8')).scripts.test;
  const projects = projectsIn(gate.calls.replace(/^npm test$/m, npmTest) + long.calls);

  const listed = JSON.parse(linesOf('npx', ['vitest', 'list', '--filesOnly', '--json']).join(''));
  const filesOf = (project: string) => listed.filter(({ projectName }) => projectName === project);
  const filesRun = projects.flatMap(filesOf).map(({ file }) => relative('.', file));
  const files = linesOf('find', [
    '.',
    '-name',
    'node_modules',
    '-prune',
    '-o',
    '-name',
    '*.test.ts',
    '-printf',
    '%P\n',
  ]);
  expect(filesRun.sort()).toEqual(files.filter(Boolean).sort());
});

test('the gate ends at a step that fails', async () => {
  const { code, calls } = await run('.ci/run', [], 'npm test');
  expect([code, calls]).toEqual([1, expect.stringMatching(/\nnpm test\n$/)]);
});

test('a part ends at a step that fails, and the long run goes on and sums up', async () => {
  const { code, stdout, calls } = await run('.ci/long', ['etcd', 'simulations'], 'patroni');
  expect([code, projectsIn(calls)]).toEqual([1, ['simulations']]);
  expect(stdout).toMatch(/\n=== etcd +FAILED in \w+\n=== simulations +passed in \w+\n$/);
});

test('an unknown part is refused before any other runs', async () => {
  expect(await run('.ci/long', ['simulations', 'ectd'])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/no part "ectd".* etcd /),
    calls: '',
  });
});
