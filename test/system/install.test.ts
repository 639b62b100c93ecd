import { readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, it } from 'vitest';
import { copySources, offerPrebuiltSqlite, ROOT } from '../support/checkout.js';
import { startProgram } from '../support/cli.js';
import { freePorts, temporaryFolder } from '../support/cluster.js';

const INSTALL_TIMEOUT_MS = 600_000;

const USER_PROGRAM = `
import { createRequire } from 'node:module';
import { Client, type KeyValue, SynodError } from 'synod';

const client = new Client({ endpoints: process.env.SYNOD_ENDPOINTS });
const entry: KeyValue | undefined = await client.get('greeting');
const outcome = await client.put('', '').catch((error: unknown) => error instanceof SynodError && error.outcome);
client.close();
const loadedSqlite = () => Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes('sqlite'));
const sqliteWithClient = loadedSqlite();

const { startTestCluster } = await import('synod/testing');
const cluster = await startTestCluster({ acceptors: 1, proposers: 1, learners: 1 });
const offset: number = await cluster.client().log('events').append('first');
await cluster.stop();
console.log(JSON.stringify({ text: entry?.text, outcome, sqliteWithClient, sqliteWithCluster: loadedSqlite(), offset }));
`;
const WRONG_PROGRAM = `
import { Client } from 'synod';
await new Client().put('key', 42);
`;

async function run(cwd, [program, ...args], env = {}) {
  const { code, stdout, stderr } = await startProgram(program, args, { cwd, env }).finished;
  expect(code, `${program} ${args.join(' ')}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

async function installAndUse(source) {
  const home = temporaryFolder();
  writeFileSync(join(home, 'package.json'), JSON.stringify({ private: true, type: 'module' }));
  await run(home, ['npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source], offerPrebuiltSqlite());
  expect(readdirSync(join(home, 'node_modules/better-sqlite3/build/Release'))).toEqual(['better_sqlite3.node']);

  const command = join(home, 'node_modules', '.bin', 'synod');
  const port = await freePorts();
  const env = { SYNOD_ENDPOINTS: `127.0.0.1:${port}` };
  const dev = startProgram(command, ['dev', '--port', String(port)], { cwd: home });
  await dev.waitFor(/Synod is ready/);
  await run(home, [command, 'put', 'greeting', 'hello'], env);

  writeFileSync(join(home, 'user.ts'), USER_PROGRAM);
  writeFileSync(join(home, 'wrong.ts'), WRONG_PROGRAM);
  const tsc = join(ROOT, 'node_modules', '.bin', 'tsc');
  const strictly = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
  await run(home, [tsc, ...strictly, 'user.ts']);
  const wrong = await startProgram(tsc, [...strictly, '--noEmit', 'wrong.ts'], { cwd: home }).finished;
  expect(wrong.stdout).toContain("not assignable to parameter of type 'Bytes'");
  expect(JSON.parse(await run(home, [process.execPath, 'user.js'], env))).toEqual({
    text: 'hello',
    outcome: 'not-applied',
    sqliteWithClient: false,
    sqliteWithCluster: true,
    offset: 0,
  });
  expect(readdirSync(join(home, 'node_modules/synod/proto/synod/v1'))).toContain('log.proto');

  dev.child.kill('SIGINT');
  expect((await dev.finished).code).toBe(0);
}

it('installs from npm pack', { timeout: INSTALL_TIMEOUT_MS }, async () => {
  const sources = copySources();
  symlinkSync(join(ROOT, 'node_modules'), join(sources, 'node_modules'));
  const packed = temporaryFolder();
  await run(sources, ['npm', 'pack', '--silent', '--pack-destination', packed]);
  rmSync(sources, { recursive: true });
  await installAndUse(join(packed, readdirSync(packed)[0]));
});

it('installs from a git URL', { timeout: INSTALL_TIMEOUT_MS }, async () => {
  const sources = copySources();
  const git = ['git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', '-c', 'commit.gpgsign=false'];
  await run(sources, [...git, 'init', '--quiet']);
  await run(sources, [...git, 'add', '--all']);
  await run(sources, [...git, 'commit', '--quiet', '--message', 'The working tree']);
  await installAndUse(`git+${pathToFileURL(sources)}`);
});
