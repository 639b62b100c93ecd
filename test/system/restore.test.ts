// Programs that keep running while their cluster is lost, and restored or recovered.
import { once } from 'node:events';
import { createServer, connect as dial } from 'node:net';
import { join } from 'node:path';
import { Etcd3 } from 'etcd3';
import { expect, onTestFinished, test } from 'vitest';
import { replicate } from '../../client/index.js';
import type { LocalCluster } from '../../lib/cluster/local-cluster.js';
import { parseAddress } from '../../lib/runtime/address.js';
import { startSynod, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';
import { etcdctlAt } from '../support/etcdctl.js';
import { firstRelease } from '../support/first-release.js';
import { eventually } from '../support/writer.js';

const release = firstRelease();
const counter = { initial: () => ({ sum: 0 }), apply: (state, amount) => (state.sum += amount) };

async function takeBackup(cluster: LocalCluster) {
  const file = join(temporaryFolder(), 'saved.synod');
  expect(await synod(['backup', file], cluster)).toMatchObject({ code: 0 });
  return file;
}

async function loseEverything(cluster: LocalCluster) {
  await Promise.all(cluster.processes.map(({ name }) => cluster.kill(name)));
  for (const { name } of cluster.processes) await cluster.wipe(name);
  await cluster.waitUntilReady();
}

/** A way to the first learner that passes only so many bytes of a connection, and so holds a restore at a known step. */
async function stallingAfter(limit: number, cluster: LocalCluster) {
  const server = createServer((near) => {
    const far = dial(parseAddress(cluster.endpoints[0]));
    let left = limit;
    near.on('data', (data) => {
      if (left > 0) far.write(data.subarray(0, left));
      left -= data.length;
    });
    far.pipe(near);
    for (const socket of [near, far]) socket.on('error', () => {}).on('close', () => near.destroy() && far.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { endpoints: [`127.0.0.1:${server.address().port}`] };
}

/** Reads a watch or a tail until it fails. */
function follow(stream) {
  const seen: string[] = [];
  const read = async () => {
    for await (const { text } of stream) seen.push(text);
  };
  return { seen, error: read().catch((error) => error) };
}

test('no running program is misled by a restore, with this library, the first one or an etcd client', async () => {
  const flags = { learner: [] };
  const cluster = await startCluster({ ...SMALL, learners: 2, flags });
  const [client, released] = [connect(cluster, { timeoutMs: 100_000 }), release().connect(cluster)];
  const etcd = new Etcd3({ hosts: cluster.endpoints });
  onTestFinished(() => etcd.close());
  const write = (value) => Promise.all([client.put('k', value), client.log('l').append(value)]);
  await write('saved');
  const replica = await replicate(client, 'sum', counter);
  await replica.submit(1);
  const streams = [client, released].flatMap((each) => [
    follow(each.watch('k', { fromRevision: 2 })),
    follow(each.log('l').tail()),
  ]);
  const watcher = await etcd.watch().key('k').create();
  const etcdSaw: string[] = [];
  const etcdError = once(
    watcher.on('put', ({ value }) => etcdSaw.push(`${value}`)),
    'error',
  );
  const etcdctl = etcdctlAt(cluster.endpoints).start(['watch', 'k', '--rev=2']);
  const file = await takeBackup(cluster);

  await write('lost');
  await replica.submit(100);
  const lock = await client.lock('lock', { ttlSeconds: 600 });
  const etcdLease = etcd.lease(600, { autoKeepAlive: false });
  await etcdLease.grant();
  await etcdctl.waitFor(/lost/);
  await eventually(() =>
    expect([...streams.map(({ seen }) => seen.at(-1)), ...etcdSaw]).toEqual(Array(5).fill('lost')),
  );

  flags.learner = ['--await-restore'];
  await loseEverything(cluster);
  const waiting = write('new');
  expect(await synod(['status', '--check'], cluster)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('--await-restore'),
  });
  expect(await synod(['restore', file], cluster)).toMatchObject({ code: 0 });
  expect((await waiting)[1]).toBe(1);
  for (let count = 0; count < 10; count++) await write('new');

  const errors = await Promise.all(streams.map(({ error }) => error));
  expect(errors.map(({ code }) => code)).toEqual(['compacted', 'history-lost', 'compacted', 'conflict']);
  expect(streams.map(({ seen }) => seen)).toEqual(Array(4).fill(['saved', 'lost']));
  expect([(await etcdError)[0].message, etcdSaw]).toEqual([expect.stringContaining('Watcher canceled'), ['lost']]);
  const { stdout, stderr } = await etcdctl.finished;
  expect([stdout.includes('new'), stderr]).toEqual([false, expect.stringContaining('has been compacted')]);
  await expect(etcdLease.keepaliveOnce()).rejects.toThrow(/expired or revoked/);
  await expect(replica.read(({ sum }) => sum)).rejects.toMatchObject({ code: 'history-lost' });
  await eventually(() => expect(lock.signal.reason).toMatchObject({ code: 'lease-lost' }));
  for (const each of [client, released]) {
    const next = await each.lock('lock');
    expect(next.revision).toBeGreaterThan(lock.revision);
    await next.release();
    expect((await each.get('k', { revision: 2 })).text).toBe('saved');
    await expect(each.get('k', { revision: lock.revision })).rejects.toMatchObject({ code: 'compacted' });
  }

  // The flag is harmless afterwards, also on a learner that starts blank.
  await cluster.wipe('learner-1');
  const { revision } = await client.range('k');
  const read = await eventually(() => etcdctlAt([cluster.endpoints[1]]).run('get', 'k', '-w', 'json'));
  expect(JSON.parse(read).header.revision).toBe(revision);
}, 240_000);

test('a restore is finished by running it again, after its command and then its learner were killed', async () => {
  const flags = { learner: [] };
  const cluster = await startCluster({ ...SMALL, flags });
  const client = connect(cluster);
  for (let at = 0; at < 40; at++) await client.put(`k${at}`, Buffer.alloc(1_000_000, at));
  await client.register('r').write('saved');
  const file = await takeBackup(cluster);
  flags.learner = ['--await-restore'];
  await loseEverything(cluster);
  const untilKeys = (keys) => eventually(async () => expect((await client.status()).storage.keys).toBe(keys));

  const killed = startSynod(['restore', file], await stallingAfter(20_500_000, cluster));
  await untilKeys(20);
  killed.child.kill('SIGKILL');
  const orphaned = startSynod(['restore', file], await stallingAfter(10_500_000, cluster));
  await untilKeys(10);
  await cluster.kill('learner-0');
  expect((await orphaned.finished).code).toBe(3);
  cluster.launch('learner-0');
  await cluster.waitUntilReady();
  expect((await client.status()).storage).toMatchObject({ restoring: true, awaitsRestore: true });

  expect(await synod(['restore', file], cluster)).toMatchObject({ code: 0 });
  const { revision } = await client.range('k0');
  expect(await synod(['restore', file], cluster)).toMatchObject({ code: 0 });
  expect(await client.range({ prefix: 'k' }, { countOnly: true })).toMatchObject({ count: 40, revision });
  expect((await client.get('k39')).value.equals(Buffer.alloc(1_000_000, 39))).toBe(true);
  expect((await client.register('r').write('again')).text).toBe('saved');
}, 240_000);

test('a recovery ends the watches, tails and locks of a program whose learner stays up', async () => {
  const cluster = await startCluster({ proposers: 1, learners: 1 });
  const client = connect(cluster);
  await Promise.all([client.put('k', 'kept'), client.log('l').append('kept')]);
  const streams = [follow(client.watch('k', { fromRevision: 2 })), follow(client.log('l').tail())];
  const lock = await client.lock('lock', { ttlSeconds: 600 });
  await eventually(() => expect(streams.map(({ seen }) => seen)).toEqual([['kept'], ['kept']]));
  const lost = ['acceptor-1', 'acceptor-2'];
  await Promise.all(lost.map((name) => cluster.kill(name)));
  for (const name of lost) await cluster.wipe(name);
  await eventually(async () => expect(await synod(['recover', '--yes'], cluster)).toMatchObject({ code: 0 }));

  const errors = await Promise.all(streams.map(({ error }) => error));
  expect(errors.map(({ code }) => code)).toEqual(['compacted', 'history-lost']);
  await eventually(() => expect(lock.signal.reason).toMatchObject({ code: 'lease-lost' }));
  await lock.release();
  expect((await client.lock('lock')).revision).toBeGreaterThan(lock.revision + 1e12);
  expect(await client.log('l').append('new')).toBe(1);
});
