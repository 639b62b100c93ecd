// Nodes: the page that describes them, the files that start them, and a cluster that mixes them with separate services.
import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { startSynod, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { freePorts, startCluster, temporaryFolder } from '../support/cluster.js';
import { fillIn, openPage } from '../support/page.js';

const until = (check) => vi.waitFor(check, { timeout: 60_000, interval: 200 });
const healthy = (client) => until(async () => expect((await client.status()).healthy).toBe(true));

test("a port that begins like one of the page's is left as it is", () => {
  expect(fillIn('a:2379 a:2380', { ':2379': ':23800', ':2380': ':23801' })).toBe('a:23800 a:23801');
});

test('the page leads through a start, a restart, a lost disk and a lost machine', { timeout: 240_000 }, async () => {
  const [port, root] = [await freePorts(), temporaryFolder()];
  const replace = { '10.0.0.': '127.0.0.', ':2379': `:${port}`, ':2380': `:${port + 1}` };
  const endpoints = [1, 2].map((host) => `127.0.0.${host}:${port}`);
  const page = openPage('docs/three-machines.md', { replace, endpoints });
  const on = (name, more = {}) => {
    const ADDRESS = `127.0.0.${'abcd'.indexOf(name) + 1}`;
    return {
      env: { NAME: name, ADDRESS, SYNOD_METRICS_LISTEN: `${ADDRESS}:${port + 2}` },
      replace: { '/etc/synod': join(root, name, 'etc'), '/var/lib/synod': join(root, name, 'data'), ...more },
    };
  };
  const nodes = {};
  const start = (name) => {
    nodes[name] = page.start('Start', 0, on(name));
  };
  const stop = (name, signal) => nodes[name].child.kill(signal) && nodes[name].finished;

  for (const name of 'abc') await page.run('Configure', 0, on(name)).then(() => start(name));
  expect((await page.run('Start', 1)).stdout).toMatch(/hello.*acceptor-c/s);
  expect((await page.run('Restart or upgrade')).stdout).toMatch(/May lose +1 node disk\n/);

  await stop('b', 'SIGKILL');
  rmSync(join(root, 'b', 'data'), { recursive: true });
  start('b');
  await page.run('Restart or upgrade');

  await stop('c', 'SIGKILL');
  const withD = { 'c: 10.0.0.3': 'd: 127.0.0.4' };
  for (const name of 'abd') await page.run('Configure', 0, on(name, withD));
  start('d');
  await nodes.d.waitFor(/serves clients/);
  await page.run('A lost machine');
  for (const name of 'ab') {
    expect((await stop(name, 'SIGTERM')).code).toBe(0);
    start(name);
    if (name === 'a')
      await until(async () => expect((await fetch(`http://127.0.0.1:${port + 2}/readyz`)).ok).toBe(true));
  }
  await page.run('Restart or upgrade');

  await stop('a', 'SIGKILL');
  expect((await synod(['get', 'greeting', '--timeout=30s'], { endpoints: [`127.0.0.4:${port}`] })).stdout).toBe(
    'hello',
  );
  const saved = await synod(['backup', join(root, 'a.backup'), '--data', join(root, 'a', 'data')]);
  expect(saved.code, saved.stderr).toBe(0);
  expect(page.notRun()).toEqual([]);
});

test('nodes and separate services make one cluster, in which either kind can lead and serve', async () => {
  const cluster = await startCluster({ nodes: 2, acceptors: 1, proposers: 1, learners: 1 });
  const client = connect(cluster);
  await healthy(client);
  expect((await synod(['status'], cluster)).stdout).toMatch(/a node's disk counts as one of each/);
  for (const name of ['node-0', 'proposer-0', 'node-1', 'learner-0']) {
    await cluster.kill(name);
    await client.log('events').append(name);
    cluster.launch(name);
    await healthy(client);
  }
  for (const endpoint of cluster.endpoints) {
    expect(
      (
        await connect({ endpoints: [endpoint] })
          .log('events')
          .info()
      ).nextOffset,
    ).toBe(4);
  }
});

test('a node whose whole folder has gone back is noticed, although its own learner has forgotten too', async () => {
  const cluster = await startCluster({ nodes: 3 });
  const { data, logFile } = cluster.process('node-0');
  const [client, copy] = [connect(cluster), temporaryFolder()];
  await cluster.kill('node-0', 'SIGTERM');
  cpSync(data, copy, { recursive: true });
  cluster.launch('node-0');
  await healthy(client);
  await cluster.kill('node-2');
  await client.register('winner').write('first');

  await cluster.kill('node-0');
  rmSync(data, { recursive: true });
  cpSync(copy, data, { recursive: true });
  cluster.launch('node-0');
  await until(() => expect(readFileSync(logFile, 'utf8')).toMatch(/has gone back/));
  cluster.launch('node-2');
  await healthy(client);
  expect((await client.register('winner').read())?.text).toBe('first');
});

test('nodes survive chaos', { timeout: 240_000 }, async () => {
  const report = join(temporaryFolder(), 'report.html');
  const flags = ['--nodes=3', '--seed=1', '--fault-count=8', '--duration=5m', '--interval=300ms', `--report=${report}`];
  const { code, stdout, stderr } = await synod(['chaos', ...flags]);
  expect([code, stdout], stderr).toEqual([0, expect.stringMatching(/^PASS.*Faults: 8 /s)]);
});

test('the commands of the compose file form a cluster', async () => {
  const port = await freePorts();
  const { services } = parse(readFileSync('deploy/compose/compose.yaml', 'utf8'), { merge: true });
  const hostOf = (name) => `127.0.0.${Object.keys(services).indexOf(name) + 1}`;
  for (const [name, { command, environment }] of Object.entries(services)) {
    const here = (value) =>
      value
        .replace('0.0.0.0', hostOf(name))
        .replace(/=(\w):/g, (_, other) => `=${hostOf(other)}:`)
        .replace(/:(2379|2380)/g, (_, old) => `:${port + Number(old) - 2379}`)
        .replace('/var/lib/synod', temporaryFolder);
    const env = Object.fromEntries(Object.entries(environment).map(([key, value]) => [key, here(value)]));
    startSynod(command, { env: { ...env, SYNOD_METRICS_LISTEN: `${hostOf(name)}:${port + 2}` } });
  }
  await healthy(connect({ endpoints: [`${hostOf('c')}:${port}`] }));
});

test('a node that is listed by host name becomes ready, for a rollout too', async () => {
  const port = await freePorts();
  const listen = [`--listen=127.0.0.1:${port}`, `--metrics-listen=127.0.0.1:${port + 2}`];
  startSynod(['node', '--name=a', `--data=${temporaryFolder()}`, `--peers=a=localhost:${port + 1}`, ...listen]);
  await until(async () => expect((await fetch(`http://127.0.0.1:${port + 2}/readyz?rollout`)).ok).toBe(true));
});

test('systemd accepts the unit, and would say if it did not', () => {
  const verify = (path) => spawnSync('systemd-analyze', ['verify', '--man=no', path], { encoding: 'utf8' });
  expect(verify('deploy/systemd/synod.service')).toMatchObject({ status: 0, stderr: '' });
  const broken = join(temporaryFolder(), 'synod.service');
  writeFileSync(broken, readFileSync('deploy/systemd/synod.service', 'utf8').replace('RestartSec', 'RestartSeconds'));
  expect(verify(broken).stderr).toMatch(/RestartSeconds/);
});
