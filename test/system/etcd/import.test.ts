import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, describe, expect, test } from 'vitest';
import { startProgram, synod } from '../../support/cli.js';
import { connect } from '../../support/client.js';
import { createCluster, SMALL, startCluster, temporaryFolder } from '../../support/cluster.js';
import { DEBIAN_ETCD, etcdPorts, pinnedEtcd, startMember } from '../../support/etcd-releases.js';
import { etcdctlAt } from '../../support/etcdctl.js';
import { openPage } from '../../support/page.js';
import { fuzzSnapshot } from '../../support/snapshot-fuzz.js';
import { untilHealthy } from '../../support/writer.js';
import { etcdApi, everything, fill, keysAt, leasesOf } from './contents.js';

// To try another release, make a Go module like test/peers that pins it, and name its folder in ETCD_MODULE.

const releases = { debian: DEBIAN_ETCD, pinned: DEBIAN_ETCD };
beforeAll(async () => {
  releases.pinned = await pinnedEtcd(process.env.ETCD_MODULE);
}, 900_000);

async function save(endpoint: string, ...flags: string[]) {
  const file = join(temporaryFolder(), 'etcd.db');
  await etcdctlAt([endpoint], ...flags).run('snapshot', 'save', file);
  return file;
}

const failure = (text: string) => ({ code: 3, stderr: expect.stringContaining(text) });

describe.each(['debian', 'pinned'] as const)('with the %s etcd', (name) => {
  test('the commands of "Moving from etcd" bring every key, lease and event in, and back again', async () => {
    const etcd = await startMember(releases[name]);
    const original = etcdApi(etcd.endpoint);
    const span = await fill(original);
    const expected = await everything(original, span);
    expect(expected.keys.length).toBeGreaterThan(300);
    expect(expected.events.length).toBeGreaterThan(1000);
    expect(expected.tooOld).toContain('compacted');

    const cluster = await createCluster({
      acceptors: 1,
      proposers: 1,
      flags: { learner: ['--await-restore', '--history-revisions=0'] },
    });
    await cluster.start();
    for (const endpoint of cluster.endpoints) await untilHealthy(connect({ endpoints: [endpoint] }));
    const replace = { 'etcd-0:2379': etcd.endpoint, 'synod-0:2379': cluster.endpoints[0] };
    const page = openPage('docs/moving-from-etcd.md', { replace, programs: releases[name] });
    const { stdout } = await page.run('Save and check a snapshot');
    const { etcdcluster } = await (await fetch(`http://${etcd.endpoint}/version`)).json();
    expect(stdout).toContain(`etcd ${etcdcluster.replace(/\.0$/, '')} snapshot`);
    expect(stdout).toContain(`revision: ${span.revision}, compacted at ${span.compacted}`);
    expect(stdout).toContain(`keys: ${expected.keys.length}, leases: 3`);
    await page.run('Restore it');
    await page.run('Compare, and move the clients');

    await cluster.restart('learner-1', 'SIGTERM');
    await cluster.waitUntilReady();
    for (const endpoint of cluster.endpoints) expect(await everything(etcdApi(endpoint), span)).toEqual(expected);
    const checked = await synod(['restore', join(page.cwd, 'etcd.db'), '--check', '--json']);
    expect((await connect(cluster).status()).storage.keyBytes).toBe(JSON.parse(checked.stdout).keyBytes);

    // Both go on alike.
    const imported = etcdApi(cluster.endpoints[0]);
    const later = { ...span };
    for (const api of [original, imported]) {
      await api.call('Lease/LeaseRevoke', { ID: '-5' });
      later.revision = await api.put('replaced at the compaction', 'later', '7');
    }
    const expectedLater = await everything(original, later);
    expect(await everything(imported, later)).toEqual(expectedLater);

    await page.run('The way back');
    const back = await etcdPorts();
    const running = page.start('The way back', 1, { env: back.env });
    await back.healthy().catch(() => expect.fail(running.stderr()));
    const returned = etcdApi(back.endpoint);
    expect(await everything(returned, later)).toEqual(expectedLater);
    // bbolt rebalances the tree as it deletes.
    const last = await returned.put('k', 'v');
    expect(last).toBe(later.revision + 1);
    await returned.call('KV/DeleteRange', { key: Buffer.of(0), range_end: Buffer.of(0) });
    await returned.call('KV/Compact', { revision: await returned.put('k', 'v'), physical: true });
    await returned.call('Maintenance/Defragment');
    expect(await keysAt(returned)).toHaveLength(1);
    // test/kubernetes/moving-from-etcd.test.ts runs that one.
    expect(page.notRun()).toEqual(['A Kubernetes control plane 0']);
  }, 300_000);

  test("a revision whose deletion was compacted away is kept, from a pipe and from a member's own file", async () => {
    const etcd = await startMember(releases[name]);
    const api = etcdApi(etcd.endpoint);
    await api.put('stays', 'v');
    await api.put('goes', 'v');
    await api.call('KV/DeleteRange', { key: Buffer.from('goes') });
    await api.call('KV/Compact', { revision: 4, physical: true });
    const snapshot = readFileSync(await save(etcd.endpoint));
    const expected = await keysAt(api);
    await etcd.stop();

    const own = join(etcd.data, 'member/snap/db');
    expect(await synod(['restore', own, '--check'])).toMatchObject(failure('--skip-hash-check'));
    const checked = await synod(['restore', own, '--check', '--skip-hash-check', '--json']);
    expect(JSON.parse(checked.stdout)).toMatchObject({ revision: 4, compactRevision: 4, keys: 1 });

    const cluster = await startCluster(SMALL);
    const restored = await synod(['restore', '-'], { endpoints: cluster.endpoints, input: gzipSync(snapshot) });
    expect(restored, restored.stderr).toMatchObject({ code: 0 });
    expect(await keysAt(etcdApi(cluster.endpoints[0]))).toEqual(expected);
    expect(await etcdApi(cluster.endpoints[0]).put('next', 'v')).toBeGreaterThan(4);
  });

  test('what cannot be imported is refused with its cause, and the cluster stays new', async () => {
    const etcd = await startMember(releases[name], { flags: ['--max-request-bytes=12000000'] });
    const api = etcdApi(etcd.endpoint);
    const cluster = await startCluster({ ...SMALL, flags: { learner: ['--key-quota=3MiB'] } });
    const restore = async (file: string) => synod(['restore', file], cluster);
    const compact = async () => api.call('KV/Compact', { revision: await api.put('k', 'v'), physical: true });

    await api.put('huge', Buffer.alloc(11_100_000));
    expect(await restore(await save(etcd.endpoint))).toMatchObject(failure('the key "huge" at revision 2'));
    for (const filler of 'ab') await api.put('huge', Buffer.alloc(2_096_000, filler));
    await api.call('KV/Compact', { revision: 3, physical: true });
    expect(await restore(await save(etcd.endpoint))).toMatchObject(failure('--key-quota'));
    await compact();

    const file = await save(etcd.endpoint);
    const whole = readFileSync(file);
    const flipped = Buffer.from(whole);
    flipped[whole.length >> 1] ^= 1;
    for (const [bytes, cause] of [
      [whole.subarray(0, 4096 * 3 + 32), 'is cut short'],
      [whole.subarray(0, -1), 'cut short'],
      [flipped, 'its SHA-256 does not match'],
    ] as const) {
      writeFileSync(`${file}.bad`, bytes);
      expect(await restore(`${file}.bad`)).toMatchObject(failure(cause));
    }
    expect((await connect(cluster).status()).storage).toMatchObject({ revision: 1, restoring: false });

    expect(await restore(file)).toMatchObject({ code: 0 });
    expect(await keysAt(etcdApi(cluster.endpoints[0]))).toEqual(await keysAt(api));
  });

  test('users and roles come in with their passwords, and go back with them', async () => {
    const etcd = await startMember(releases[name]);
    const ctl = etcdctlAt([etcd.endpoint]);
    for (const line of [
      'put a/1 mine',
      'user add root:top',
      'user add ann:old',
      'user add cert --no-password',
      'role add team',
      'role grant-permission team readwrite a/ --prefix',
      'role grant-permission team read b',
      'user grant-role ann team',
      'auth enable',
    ]) {
      await ctl.run(...line.split(' '));
    }
    const cluster = await startCluster(SMALL);
    const restored = await synod(['restore', await save(etcd.endpoint, '--user=root:top')], cluster);
    expect(restored.stdout, restored.stderr).toContain('users: 3, roles: 2, authentication on');
    await connect(cluster, { user: 'root', password: 'top' }).roles.grant('team', 'write', { logs: 'b' });

    const env = { SYNOD_USER: 'root', SYNOD_PASSWORD: 'top' };
    const backup = await synod(['backup', '-'], { endpoints: cluster.endpoints, env });
    const [file, data] = ['back.db', 'data'].map((each) => join(temporaryFolder(), each));
    expect((await synod(['export', '-', file], { input: backup.stdoutBytes })).stderr).toContain('left out: 1');
    await startProgram(releases[name].etcdutl, ['snapshot', 'restore', file, '--data-dir', data]).finished;
    const back = await startMember(releases[name], { data });

    for (const endpoint of [cluster.endpoints[0], back.endpoint]) {
      const ask = async (user: string, ...args: string[]) => {
        const { stdout, stderr } = await etcdctlAt([endpoint], `--user=${user}`).start(args).finished;
        return stdout + stderr;
      };
      expect(await ask('ann:old', 'get', 'a/1')).toContain('mine');
      expect(await ask('ann:old', 'put', 'b', 'v')).toContain('permission denied');
      expect(await ask('ann:wrong', 'get', 'a/1')).toContain('authentication failed');
      expect(await ask('cert:any', 'get', 'a/1')).toContain('authentication failed');
      expect(await ask('', 'get', 'a/1')).toContain('user name is empty');
      expect(await ask('root:top', 'role', 'get', 'team')).toBe(
        `${await etcdctlAt([etcd.endpoint], '--user=root:top').run('role', 'get', 'team')}\n`,
      );
    }
  });

  test('whatever is changed in a real snapshot, it is refused or gives a backup that a learner takes', async () => {
    const etcd = await startMember(releases[name]);
    const api = etcdApi(etcd.endpoint);
    await api.call('Lease/LeaseGrant', { ID: '7', TTL: 600 });
    await api.call('Auth/UserAdd', { name: 'ann', password: 'old' });
    await api.call('Auth/RoleAdd', { name: 'team' });
    await api.call('Auth/RoleGrantPermission', { name: 'team', perm: { key: Buffer.from('key 1') } });
    await api.call('Auth/UserGrantRole', { user: 'ann', role: 'team' });
    for (let n = 0; n < 120; n++)
      await api.put(`key ${n % 30}`, Buffer.alloc(n === 110 ? 9000 : 20), n % 7 ? '0' : '7');
    await api.call('KV/DeleteRange', { key: Buffer.from('key 1'), range_end: Buffer.from('key 2') });
    await api.call('KV/Compact', { revision: 60, physical: true });
    fuzzSnapshot(readFileSync(await save(etcd.endpoint)), 1500);
  });
});

test('by default the revision jumps and the history stays, and back in etcd the skipped revisions are refused', async () => {
  const etcd = await startMember(DEBIAN_ETCD);
  const span = await fill(etcdApi(etcd.endpoint));
  const expected = await everything(etcdApi(etcd.endpoint), span);
  const cluster = await startCluster(SMALL);
  const file = await save(etcd.endpoint);
  const { clusterRevision } = JSON.parse((await synod(['restore', file, '--json'], cluster)).stdout);
  expect(clusterRevision).toBeGreaterThan(span.revision + 1e9);
  expect(JSON.parse((await synod(['restore', file, '--json'], cluster)).stdout)).toMatchObject({ repeated: true });
  const imported = etcdApi(cluster.endpoints[0]);
  expect(await everything(imported, span)).toEqual(expected);
  await expect(keysAt(imported, span.revision + 1)).rejects.toThrow('compacted');

  for (const release of Object.values(releases)) {
    const page = openPage('docs/moving-from-etcd.md', {
      replace: { 'synod-0:2379': cluster.endpoints[0] },
      programs: release,
    });
    await page.run('The way back');
    const back = await startMember(release, { data: join(page.cwd, 'etcd-data') });
    const returned = etcdApi(back.endpoint);
    expect(await keysAt(returned)).toEqual(expected.keys);
    await expect(keysAt(returned, span.revision + 1)).rejects.toThrow('compacted');
    expect(await returned.put('k', 'v')).toBe(clusterRevision + 1);
    const again = await synod(['restore', await save(back.endpoint), '--check', '--json']);
    expect(JSON.parse(again.stdout)).toMatchObject({ revision: clusterRevision + 1, keys: expected.keys.length + 1 });
  }
});

test('a snapshot whose revision was bumped, and whose compaction has only been scheduled, comes as etcd reads it', async () => {
  const etcd = await startMember(releases.pinned);
  const { revision } = await fill(etcdApi(etcd.endpoint));
  const data = join(temporaryFolder(), 'bumped');
  const args = ['snapshot', 'restore', await save(etcd.endpoint), '--data-dir', data];
  const bumped = await startProgram(releases.pinned.etcdutl, [...args, '--bump-revision=1000', '--mark-compacted'])
    .finished;
  expect(bumped.code, bumped.stderr).toBe(0);

  const cluster = await startCluster(SMALL);
  const restored = await synod(['restore', join(data, 'member/snap/db'), '--skip-hash-check', '--json'], cluster);
  const summary = JSON.parse(restored.stdout || `"${restored.stderr}"`);
  expect(summary).toMatchObject({
    revision: revision + 1000,
    compactRevision: revision + 1000,
    versions: summary.keys,
  });
  const [ours, theirs] = [cluster.endpoints[0], (await startMember(releases.pinned, { data })).endpoint].map(etcdApi);
  expect(await keysAt(ours)).toEqual(await keysAt(theirs));
  expect(await leasesOf(ours)).toEqual(await leasesOf(theirs));
});
