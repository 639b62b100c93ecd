import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { buildSync } from 'esbuild';
import { expect, it } from 'vitest';
import { startProgram } from '../support/cli.js';
import { SMALL, sharedCluster, temporaryFolder } from '../support/cluster.js';

const cluster = sharedCluster(SMALL);
const manifest = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

/** A lease's id needs all 64 bits, which protobuf.js loses if a bundle lacks its library for them. */
const PROGRAM = `
import { Client, type KeyValue, SynodError } from 'synod-client';

async function main(): Promise<void> {
  const client = new Client(process.env.SYNOD_ENDPOINTS ?? '');
  const lease = await client.lease(60);
  const changes = client.watch('greeting');
  await client.put('greeting', 'hello', { lease });
  const entry: KeyValue | undefined = await client.get('greeting');
  const seen = (await changes.next()).value?.text;
  await client.lock('job', { ttlSeconds: 600, wait: false });
  const code = await client.put('', '').catch((error: unknown) => error instanceof SynodError && error.code);
  const { learner } = await client.status();
  console.log(JSON.stringify({ seen, leased: entry?.lease === lease.id, code, learner }));
  await client.close();
}
void main();
`;

async function run(cwd, program, ...args) {
  const { code, stdout, stderr } = await startProgram(program, args, { cwd, endpoints: cluster().endpoints }).finished;
  expect(code, `${program} ${args.join(' ')}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

it("has Synod's version, and the versions of its dependencies", () => {
  const { version, engines, dependencies } = manifest('packages/client');
  expect(manifest('.')).toMatchObject({ version, engines, dependencies });
});

it('installs from a tarball with types and no native code, and runs also as a bundle of either kind', async () => {
  const home = temporaryFolder();
  const tarball = (await run('.', 'npm', 'pack', '--silent', './packages/client', '--pack-destination', home)).trim();
  writeFileSync(join(home, 'package.json'), JSON.stringify({ private: true, type: 'module' }));
  await run(home, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', `./${tarball}`);
  const installed = readdirSync(join(home, 'node_modules'), { recursive: true });
  expect(installed.filter((path) => /\.(node|gyp)$/.test(path))).toEqual([]);

  writeFileSync(join(home, 'app.ts'), PROGRAM);
  const strictly = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
  await run(home, resolve('node_modules/.bin/tsc'), ...strictly, 'app.ts');
  const expected = { seen: 'hello', leased: true, code: 'invalid', learner: 'learner-0' };
  expect(JSON.parse(await run(home, process.execPath, 'app.js'))).toEqual(expected);

  const bundles = { esm: 'app.mjs', cjs: 'app.cjs' };
  for (const [format, outfile] of Object.entries(bundles)) {
    const options = { absWorkingDir: home, entryPoints: ['app.ts'], bundle: true, minify: true, platform: 'node' };
    expect(buildSync({ ...options, format, outfile }).warnings).toEqual([]);
  }
  rmSync(join(home, 'node_modules'), { recursive: true });
  for (const bundle of Object.values(bundles))
    expect(JSON.parse(await run(home, process.execPath, bundle))).toEqual(expected);
});
