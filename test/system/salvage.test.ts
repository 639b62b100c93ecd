import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { CLI_PATH } from '../../lib/cluster/service-process.js';
import { startProgram, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';
import { fingerprint } from '../support/folders.js';
import { eventually } from '../support/writer.js';

const failure = (text: string, code = 3) => ({ code, stderr: expect.stringContaining(text) });

/** Needs root. */
function mount(...args: string[]) {
  const folder = temporaryFolder();
  execFileSync('mount', [...args, folder]);
  onTestFinished(() => void execFileSync('umount', [folder]));
  return folder;
}

/** A line of bash in which `synod` is the command. */
function shell(line: string, options = {}) {
  const script = `synod() { '${process.execPath}' '${CLI_PATH}' "$@"; }; ${line}`;
  return startProgram('bash', ['-o', 'pipefail', '-c', script], options).finished;
}

test("a stopped learner's folder is saved unchanged: after a kill, on a read-only mount, and after a clean stop", async () => {
  const cluster = await startCluster(SMALL);
  const { data } = cluster.process('learner-0');
  const client = connect(cluster);
  const lease = await client.lease(600, { keepAlive: false });
  const { revision } = await client.put('k', 'first');
  await client.put('k', 'second', { lease });
  await client.log('events').appendAll(['a', 'b']);
  await client.register('decision').write('commit');
  const out = temporaryFolder();
  // It ends the epoch, which makes the learner store everything.
  expect((await synod(['backup', join(out, 'live')], cluster)).code).toBe(0);
  const running = await synod(['backup', join(out, 'running'), '--data', data]);
  expect(running).toMatchObject(failure('is in use by a running learner'));
  await client.get('k');
  await cluster.kill('learner-0');
  expect(statSync(join(data, 'learner.db-wal')).size).toBeGreaterThan(0);

  async function save(name: string, folder: string) {
    const before = fingerprint(data);
    const saved = await synod(['backup', join(out, name), '--data', folder]);
    expect(saved, saved.stderr).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('may lack acknowledged writes'),
    });
    expect(fingerprint(data)).toEqual(before);
    expect(readFileSync(join(out, name))).toEqual(readFileSync(join(out, 'live')));
  }
  const readOnly = mount('--bind', '-o', 'ro', data);
  expect(() => writeFileSync(join(readOnly, 'x'), '')).toThrow('EROFS');
  await save('killed', data);
  await save('killed, read-only', readOnly);
  cluster.launch('learner-0');
  await cluster.waitUntilReady();
  expect(await synod(['backup', join(out, 'running'), '--data', readOnly])).toMatchObject(failure('is in use'));
  await cluster.stop();
  expect(readdirSync(data)).toEqual(['learner.db']);
  await save('stopped', data);
  await save('stopped, read-only', readOnly);
  expect(readdirSync(out)).not.toContainEqual(expect.stringContaining('running'));

  const fresh = await startCluster(SMALL);
  expect((await synod(['restore', join(out, 'killed')], fresh)).code).toBe(0);
  const after = connect(fresh);
  expect((await after.get('k', { revision }))?.text).toBe('first');
  expect((await after.register('decision').read())?.text).toBe('commit');

  const wrong = cluster.process('acceptor-0').data;
  expect(await synod(['backup', join(out, 'x'), '--data', wrong])).toMatchObject(failure('there is no'));
  expect(await synod(['backup', join(data, 'x'), '--data', data])).toMatchObject(failure('elsewhere', 2));
  const bytes = readFileSync(join(data, 'learner.db'));
  for (let at = bytes.indexOf('second'); at >= 0; at = bytes.indexOf('second')) bytes[at] ^= 1;
  writeFileSync(join(data, 'learner.db'), bytes);
  expect(await synod(['backup', join(out, 'x'), '--data', data])).toMatchObject(failure('fails its checksum'));
});

test('a folder of format 1 is saved, and stays as it was', async () => {
  const [data, file] = [temporaryFolder(), join(temporaryFolder(), 'b')];
  writeFileSync(join(data, 'learner.db'), gunzipSync(readFileSync('test/fixtures/format-1/learner.db.gz')));
  const before = fingerprint(data);
  const saved = await synod(['backup', file, '--data', data, '--json']);
  expect(JSON.parse(saved.stdout), saved.stderr).toMatchObject({ source: data, revision: 5, leases: 1, logs: 1 });
  expect(fingerprint(data)).toEqual(before);
  expect(readFileSync(file)).toEqual(readFileSync('test/fixtures/format-1/backup.synod'));
});

test('--stale saves the newest learner that answers, never a blank one, and never chooses between clusters', async () => {
  const cluster = await startCluster({ acceptors: 1, proposers: 1, learners: 3 });
  const [behind, newest, blank] = cluster.endpoints;
  const client = connect({ endpoints: [newest] });
  await client.put('k', 'old');
  await connect({ endpoints: [behind] }).get('k');
  await cluster.kill('learner-0', 'SIGTERM');
  const { revision } = await client.put('k', 'new');
  await cluster.kill('acceptor-0');
  await cluster.kill('proposer-0');
  // Alone, so that it has nobody to copy from.
  const stale = (...endpoints: string[]) => synod(['backup', '-', '--stale'], { endpoints });
  await cluster.kill('learner-1', 'SIGTERM');
  await cluster.wipe('learner-2');
  await eventually(async () => expect(await stale(blank)).toMatchObject(failure(`learner-2 (${blank}) is blank`)));
  await cluster.kill('learner-2');
  for (const name of ['learner-0', 'learner-1']) cluster.launch(name);
  for (const endpoint of [behind, newest]) await eventually(() => connect({ endpoints: [endpoint] }).status());

  const saved = await stale(blank, behind, newest);
  expect(saved.stderr).toMatch(new RegExp(`revision: ${revision},.* from learner-1 at slot`));
  expect(saved.stderr).toContain('may lack acknowledged writes');
  expect(saved.stderr).toContain(`learner-0 (${behind}) is older`);
  expect(saved.stderr).toContain(`${blank} did not answer, and may hold more`);
  const checked = await synod(['restore', '-', '--check', '--json'], { input: saved.stdoutBytes });
  expect(JSON.parse(checked.stdout)).toMatchObject({ revision });

  const other = await startCluster(SMALL);
  await connect(other).put('k', 'v');
  const mixed = await stale(newest, ...other.endpoints);
  expect(mixed).toMatchObject({ ...failure('different clusters'), stdout: '' });
});

test('a backup goes through pipes and gzip, and what comes from a pipe is verified before anything changes', async () => {
  const cluster = await startCluster(SMALL);
  const value = randomBytes(1_400_000);
  for (const key of ['a', 'b', 'c']) await connect(cluster).put(key, value);
  const cwd = temporaryFolder();
  const old = { cwd, endpoints: cluster.endpoints };
  const saved = await shell('synod backup - --json | gzip > b.gz && synod backup ./-', old);
  expect(JSON.parse(saved.stderr.split('\n').find((line) => line.startsWith('{')))).toMatchObject({ revision: 4 });
  expect(readdirSync(cwd).sort()).toEqual(['-', 'b.gz']);
  const [plain, packed] = ['-', 'b.gz'].map((name) => readFileSync(join(cwd, name)));
  expect(gunzipSync(packed).equals(plain)).toBe(true);
  expect(
    (
      await shell(
        'synod restore b.gz --check && synod restore - --check --scratch nowhere < b.gz && synod restore <(cat ./-) --check',
        old,
      )
    ).code,
  ).toBe(0);
  expect(await shell('synod backup - | head -c 10', old)).toMatchObject(failure('the backup is incomplete'));
  for (const command of ['backup', 'restore']) {
    const line = `'${process.execPath}' '${CLI_PATH}' ${command} -`;
    const onTerminal = await startProgram('script', ['-qec', line, '/dev/null'], old).finished;
    expect(onTerminal).toMatchObject({ code: 2, stdout: expect.stringContaining('a terminal') });
  }

  // As in a pod: no temporary folder can be written, and the working folder is the learner's.
  const fresh = await startCluster(SMALL);
  const { data } = fresh.process('learner-0');
  const pod = { cwd: data, endpoints: fresh.endpoints, env: { TMPDIR: mount('-t', 'tmpfs', '-o', 'ro', 'tmpfs') } };
  const restore = (input: Buffer, ...flags: string[]) => synod(['restore', '-', ...flags], { ...pod, input });
  const files = readdirSync(data);
  expect(await restore(plain.subarray(0, -1))).toMatchObject(failure('is cut short'));
  expect(await restore(packed.subarray(0, -1))).toMatchObject(failure('the gzip file is cut short'));
  expect(await restore(Buffer.concat([packed.subarray(0, -8), Buffer.alloc(8)]))).toMatchObject(failure('damaged'));
  expect(await restore(Buffer.alloc(0))).toMatchObject(failure('is empty'));
  expect(await restore(gzipSync('some text'))).toMatchObject(failure('not a Synod backup'));
  expect(await restore(packed, '--scratch', pod.env.TMPDIR)).toMatchObject(failure('EROFS'));
  const small = mount('-t', 'tmpfs', '-o', 'size=4m', 'tmpfs');
  expect(await restore(packed, '--scratch', small)).toMatchObject(failure('has no room for a temporary copy'));
  const tight = join(mount('-t', 'tmpfs', '-o', 'size=8m', 'tmpfs'), 'learner');
  mkdirSync(tight);
  writeFileSync(join(tight, 'learner.db'), '');
  expect(await restore(packed, '--scratch', tight)).toMatchObject(failure('the learner in'));
  expect((await connect(fresh).status()).storage).toMatchObject({ revision: 1, restoring: false });

  expect(await restore(packed)).toMatchObject({ code: 0, stdout: expect.stringContaining('keys: 3') });
  expect((await connect(fresh).get('c'))?.value.equals(value)).toBe(true);
  expect(readdirSync(data)).toEqual(files);
});
