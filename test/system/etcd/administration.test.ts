import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { createAuthority } from '../../support/certificates.js';
import { synod } from '../../support/cli.js';
import { SMALL, sharedCluster, startCluster, temporaryFolder } from '../../support/cluster.js';
import { etcdctlAt } from '../../support/etcdctl.js';
import { leaderOf } from './leader.js';

describe('etcdctl', () => {
  const cluster = sharedCluster();

  it('shows the learners as healthy members with one leader and equal keys', async () => {
    await leaderOf(cluster());
    const { run } = etcdctlAt(cluster().endpoints.slice(0, 1));
    await run('put', 'k', 'v');
    const { members } = JSON.parse(await run('member', 'list', '-w', 'json'));
    expect(members.map(({ name, clientURLs }) => [name, ...clientURLs])).toEqual(
      cluster().endpoints.map((endpoint, index) => [`learner-${index}`, `http://${endpoint}`]),
    );
    expect((await run('endpoint', 'health', '--cluster')).match(/is healthy/g)).toHaveLength(2);
    const column = (text: string, index: number) => text.split('\n').map((line) => line.split(', ')[index]);
    expect(column(await run('endpoint', 'status', '--cluster'), 4)).toEqual(['true', 'false']);
    const [one, other] = column(await run('endpoint', 'hashkv', '--cluster'), 1);
    expect([Number(one) > 0, other]).toEqual([true, one]);
    expect((await run('defrag', '--cluster')).match(/Finished/g)).toHaveLength(2);
  });

  it('lists and disarms alarms', async () => {
    const { run, start } = etcdctlAt(cluster().endpoints);
    const body = JSON.stringify({ action: 'ACTIVATE', alarm: 'NOSPACE' });
    await fetch(`http://${cluster().endpoints[0]}/v3/maintenance/alarm`, { method: 'POST', body });
    expect(await run('alarm', 'list')).toContain('NOSPACE');
    expect((await start(['put', 'k', 'v']).finished).stderr).toContain('database space exceeded');
    await run('alarm', 'disarm');
    expect([await run('alarm', 'list'), await run('put', 'k', 'v')]).toEqual(['', 'OK']);
  });

  it('carries on with a password, and is told what is not built', async () => {
    expect(await etcdctlAt(cluster().endpoints, '--user=root:secret').run('put', 'k', 'v')).toBe('OK');
    const removal = await etcdctlAt(cluster().endpoints).start(['member', 'remove', '1']).finished;
    expect(removal.stderr).toContain('is not supported');
  });

  it('saves a snapshot that synod restore takes', async () => {
    const file = join(temporaryFolder(), 'snapshot');
    const { run } = etcdctlAt(cluster().endpoints.slice(0, 1));
    await run('put', 'saved', 'yes');
    await run('snapshot', 'save', file);
    const fresh = await startCluster(SMALL);
    expect(await synod(['restore', file], fresh)).toMatchObject({ code: 0 });
    expect(await etcdctlAt(fresh.endpoints).run('get', 'saved')).toBe('saved\nyes');
  });

  // Its verdict also depends on how busy the machine is, so it is not checked.
  it('runs check perf with no failed request, and cleans up after it', { timeout: 180_000 }, async () => {
    const { run, start } = etcdctlAt(cluster().endpoints);
    const { stdout } = await start(['check', 'perf', '--auto-compact', '--auto-defrag']).finished;
    expect(stdout).not.toContain('too many errors');
    expect(Number(/Compacted with revision (\d+)/.exec(stdout)?.[1])).toBeGreaterThan(1000);
    expect(stdout).toMatch(/Defragmented.*Defragmented.*Throughput.*Stddev/s);
    expect(await run('get', '--prefix', '/etcdctl-check-perf/')).toBe('');
  });
});

it('serves etcdctl and the gateway over TLS, and only to those with a certificate', async () => {
  const { ca, issue } = createAuthority('clients');
  const [server, client, stranger] = [issue('learner'), issue('client'), createAuthority('other').issue('stranger')];
  const learner = ['--tls-cert', server.cert, '--tls-key', server.key, '--tls-client-ca', ca];
  const [endpoint] = (await startCluster({ ...SMALL, flags: { learner } })).endpoints;
  const url = `https://${endpoint}`;
  const etcdctl = ({ cert, key }, ...flags: string[]) =>
    etcdctlAt([url], `--cacert=${ca}`, `--cert=${cert}`, `--key=${key}`, ...flags);
  const range = async (identity: object, options = {}) => {
    const files = Object.entries({ ca, ...identity }).map(([name, file]) => [name, readFileSync(file)]);
    const call = request(`${url}/v3/kv/range`, {
      method: 'POST',
      agent: false,
      ...Object.fromEntries(files),
      ...options,
    });
    return json((await once(call.end('{"key": "aw=="}'), 'response'))[0]);
  };

  const watch = etcdctl(client).start(['watch', 'k', '--rev=1']);
  await etcdctl(client).run('put', 'k', 'v');
  await watch.waitFor(/PUT\nk\nv/);
  expect(await etcdctl(client).run('endpoint', 'status')).toContain('3.7.0');
  for (const options of [{}, { ALPNProtocols: ['h2', 'http/1.1'] }]) {
    expect(await range(client, options)).toMatchObject({ kvs: [{ value: 'dg==' }] });
  }
  expect((await etcdctl(stranger, '--command-timeout=1s').start(['put', 'k', 'x']).finished).code).not.toBe(0);
  await expect(range(stranger)).rejects.toThrow();
  await expect(range({})).rejects.toThrow();
  await expect(fetch(`http://${endpoint}/version`)).rejects.toThrow();
  expect(await etcdctl(client).run('get', 'k')).toBe('k\nv');
});
