import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI_PATH } from '../../lib/cluster/service-process.js';
import { startProgram, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { SMALL, sharedCluster } from '../support/cluster.js';

const cluster = sharedCluster({ ...SMALL, env: { SYNOD_DATA_DIR: 'elsewhere' } });
const options = () => ({ endpoints: cluster().endpoints, env: { SYNOD_TIMEOUT: '30 s\r' } });
const run = (line, input?) => synod(line.split(' '), { ...options(), input });
/** Only a shell can pass bytes that are not UTF-8. */
const inShell = (line) =>
  startProgram('bash', ['-c', line.replace('synod', '"$0" "$1"'), process.execPath, CLI_PATH], options()).finished;

test('an argument or a variable that is not UTF-8 is refused, and the key can be given escaped', async () => {
  expect(await inShell(String.raw`synod put $'caf\xe9' 1`)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/'caf\\xe9' is not UTF-8\n.*--encoding escaped/),
  });
  expect((await inShell(String.raw`SYNOD_USER=$'\xe9' synod get k`)).stderr).toContain('SYNOD_USER is not UTF-8');
  await run(String.raw`put --encoding escaped caf\xe9 \x00`);
  await run(String.raw`put caf\xe9 plain`);
  await run('put caf\ufffd meant');
  expect((await connect(cluster()).get(Buffer.from('caf\xe9', 'latin1'))).value).toEqual(Buffer.of(0));
  expect((await run('get --prefix caf')).stdout).toBe('caf\\\\xe9\tplain\ncaf\\xe9\t\\x00\ncaf\ufffd\tmeant\n');
  expect((await run('get --encoding hex 636166e9')).stdout).toBe('00\n');
  expect((await run('del --encoding hex --prefix 0x')).code).toBe(2);
});

test('lines from Windows become plain entries, and other values stay exact', async () => {
  await run('log append l --lines', '\ufeffa\r\nb\r\n');
  await run('log append l', '\ufeffc\r\n');
  await run('log append l --lines --encoding base64', '/w0=\r\n');
  expect((await run('log read l')).stdout).toBe('0\ta\n1\tb\n2\t\\ufeffc\\x0d\\n\n3\t\\xff\\x0d\n');
});

test('a rounded time to live is told on standard error, and an unknown variable in the log', async () => {
  expect(await run('put k v --ttl 500ms')).toMatchObject({ stdout: 'OK\n', stderr: expect.stringContaining('to 2s') });
  const [first] = cluster().process('acceptor-0').logTail().split('\n');
  expect(JSON.parse(first)).toMatchObject({ level: 'warn', msg: expect.stringContaining('SYNOD_DATA_DIR is set') });
});

test("all that a cluster stores is its owner's alone", () => {
  const paths = readdirSync(cluster().data, { recursive: true });
  expect(paths).toEqual(expect.arrayContaining(['acceptor-0/acceptor.db-wal', 'learner-0/learner.db']));
  const modeOf = (path) => statSync(join(cluster().data, path), { throwIfNoEntry: false })?.mode ?? 0;
  expect(paths.filter((path) => modeOf(path) & 0o077)).toEqual([]);
});
