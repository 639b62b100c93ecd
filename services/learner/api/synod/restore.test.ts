import { status } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { startNewCluster } from '../../../../test/support/local-restores.js';

const b = (text: string) => Buffer.from(text);
const put = (value: string) => ({ put: { key: b('k'), value: b(value) } });
const append = (...values: string[]) => ({ append: { log: 'l', values: values.map(b) } });
const formatOf = (file: Buffer) => file.readUInt32BE(8);
const FOLLOW = 'synod.v1.LogService/Follow';
const LOST = { code: status.FAILED_PRECONDITION, details: expect.stringContaining('history was broken') };

async function takeBackup(value = 'saved') {
  const source = await startNewCluster();
  source.apply(put(value), append('0', '1'));
  return source.backup();
}

test('no revision and no lease id comes twice, from the same backup or from that of a restored cluster', async () => {
  const first = await takeBackup();
  const [revisions, leases] = [[2], new Set()];
  async function live(file: Buffer) {
    const cluster = await startNewCluster();
    revisions.push(Number((await cluster.restore(file)).storage.revision));
    const saved = await cluster.backup();
    cluster.apply(...Array(100).fill(put('later')));
    revisions.push(cluster.keys().revision);
    leases.add((await cluster.call('etcdserverpb.Lease/LeaseGrant', { TTL: 60 })).ID);
    return { saved, cluster };
  }
  const { saved: second } = await live(first);
  await live(second);
  const { cluster } = await live(second);
  await live(first);
  expect(revisions).toEqual([...new Set(revisions)].sort((x, y) => x - y));
  expect(leases.size).toBe(4);
  expect([formatOf(first), formatOf(second), cluster.keys().gaps.all.length]).toEqual([1, 2, 2]);

  const old = await startNewCluster({}, 1);
  await expect(old.restore(second)).rejects.toThrow('needs feature level 2');
  expect(await old.restore(first)).toMatchObject({
    storage: { revision: '2' },
    warning: expect.stringContaining('could not jump'),
  });
});

test('the revision can be kept', async () => {
  const cluster = await startNewCluster();
  const restored = await cluster.restore(await takeBackup(), { keep_revision: true });
  expect(restored).toMatchObject({ storage: { revision: '2' }, warning: '' });
  expect(formatOf(await cluster.backup())).toBe(1);
});

test('the same restore again changes nothing, and is refused once it was reported and the data has changed', async () => {
  const [file, cluster] = [await takeBackup(), await startNewCluster()];
  const { storage } = await cluster.restore(file);
  await expect.poll(() => cluster.state.control.restored.reported).toBe(true);
  expect(await cluster.restore(file)).toMatchObject({ repeated: true, storage: { revision: storage.revision } });
  await expect(cluster.restore(await takeBackup('other'))).rejects.toThrow('not empty: restore into a new one');
  cluster.apply(put('later'));
  await expect(cluster.restore(file)).rejects.toThrow('has been restored here in full');
});

test('a restore whose caller left during the last step can be repeated, although clients have written since', async () => {
  const [file, cluster] = [await takeBackup(), await startNewCluster()];
  const execute = cluster.replica.execute.bind(cluster.replica);
  const call = cluster.open('synod.v1.ClusterService/Restore', [{ data: file }]);
  cluster.replica.execute = async (...args) => {
    const result = await execute(...args);
    if (cluster.state.control.restored) {
      call.cancel();
      await cluster.call('synod.v1.ClusterService/Status', {});
    }
    return result;
  };
  await expect(call.next()).rejects.toMatchObject({ code: status.CANCELLED });
  cluster.apply(put('later'));
  expect(await cluster.restore(file)).toMatchObject({ repeated: true });
});

test('a cluster that awaits its restore shows its status and serves nothing else, until the restore is whole', async () => {
  const [file, cluster] = [await takeBackup(), await startNewCluster({ awaitRestore: true })];
  const range = () => cluster.call('etcdserverpb.KV/Range', { key: b('k'), serializable: true });
  async function expectWaiting() {
    for (const attempt of [
      range,
      () => cluster.call('etcdserverpb.KV/Put', { key: b('k') }),
      () => cluster.call('etcdserverpb.Lease/LeaseGrant', { TTL: 5 }),
      () => cluster.call('synod.v1.RegisterService/Write', { name: 'r' }),
      () => cluster.open('etcdserverpb.Watch/Watch', [{ create_request: {} }]).next(),
      () => cluster.open('synod.v1.CommandService/Submit').next(),
      () => cluster.open(FOLLOW, [{ log: 'l' }]).next(),
      cluster.backup,
    ]) {
      await expect(attempt()).rejects.toMatchObject({
        code: status.UNAVAILABLE,
        details: expect.stringContaining('--await-restore'),
      });
    }
    await expect(cluster.open(FOLLOW, [{ log: 'l', offset: 1 }]).next()).rejects.toMatchObject(LOST);
    expect((await cluster.call('synod.v1.ClusterService/Status', {})).storage.awaits_restore).toBe(true);
    expect(await (await fetch(`http://${cluster.endpoint}/health`)).json()).toMatchObject({ health: 'true' });
  }
  await expectWaiting();
  await expect(cluster.restore(file.subarray(0, -1))).rejects.toThrow('cut short');
  await expectWaiting();
  await cluster.restore(file);
  expect((await range()).kvs[0].value).toEqual(b('saved'));
});

test('a follower that names no cluster is refused an offset that the restored log has not reached', async () => {
  const [file, cluster] = [await takeBackup(), await startNewCluster()];
  const follow = (request) => cluster.open(FOLLOW, [{ log: 'l', ...request }]);
  const early = follow({ offset: 1 });
  const { cluster_id } = await early.next();
  await cluster.restore(file);
  await expect(early.next()).rejects.toMatchObject(LOST);
  for (const request of [{ offset: 3 }, { log: 'absent', offset: 1 }, { offset: 1, cluster_id: 'another' }]) {
    await expect(follow(request).next()).rejects.toMatchObject(LOST);
  }
  expect((await follow({ offset: 1 }).next()).values).toEqual([b('1')]);
  expect(await follow({ offset: 3, cluster_id }).next()).toMatchObject({ offset: '3', values: [] });
});
