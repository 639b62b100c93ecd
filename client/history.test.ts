// A program that keeps running while its cluster loses its latest history.
import { once } from 'node:events';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { startDelayProxy } from '../lib/cluster/delay-proxy.js';
import { formatAddress, parseAddress } from '../lib/runtime/address.js';
import { breakAt } from '../services/learner/database/control/break.js';
import { collect, connect } from '../test/support/client.js';
import { freePorts } from '../test/support/cluster.js';
import { startNewCluster } from '../test/support/local-restores.js';
import { replicate } from './index.js';

const LOST = { code: 'history-lost', outcome: 'not-applied' };
const failureOf = (promise) => promise.catch((error) => error);
const counter = {
  initial: () => ({ sum: 0 }),
  apply: (state, amount) => (state.sum += amount),
  snapshot: (state) => JSON.stringify(state),
  restore: (bytes) => JSON.parse(bytes.toString()),
};

async function start() {
  const [old, port] = [await startNewCluster(), await freePorts()];
  let link = await startDelayProxy(parseAddress(old.endpoint), 0, port);
  onTestFinished(() => link.close());
  const client = connect({ endpoints: [formatAddress(link.address)] }, { failoverMs: 20_000 });
  /** Others get to use the restored cluster before the client reaches it. */
  async function restore(file, options, meanwhile = async (_other) => {}) {
    await link.close();
    const fresh = await startNewCluster();
    await fresh.restore(file, options);
    await meanwhile(connect({ endpoints: [fresh.endpoint] }));
    link = await startDelayProxy(parseAddress(fresh.endpoint), 0, port);
  }
  return { old, client, restore };
}

describe.each([false, true])('after a restore (keeping the revision: %s)', (keep_revision) => {
  it('watches, tails and offsets fail once, even where the new history has overtaken them', async () => {
    const { old, client, restore } = await start();
    const names = ['tailed', 'read', 'appended', 'trimmed'];
    for (const name of names) await client.log(name).append('saved');
    const [file, clusterId] = [await old.backup(), await client.clusterId()];
    const [watch, tail, absent] = [
      client.watch('k'),
      client.log('tailed').tail({ from: 1 }),
      client.log('absent').tail(),
    ];
    await watch.started;
    await Promise.all([
      client.put('k', 'lost'),
      ...[...names, 'absent'].map((name) => client.log(name).append('lost')),
    ]);
    const streams = [watch, tail, absent];
    for (const stream of streams) expect((await stream.next()).value.text).toBe('lost');
    const ends = streams.map((stream) => failureOf(stream.next()));

    await restore(file, { keep_revision }, async (other) => {
      for (const value of ['a', 'b', 'c']) await other.put('k', value);
      for (const name of ['tailed', 'absent', 'read', 'trimmed']) await other.log(name).appendAll(['a', 'b', 'c']);
      await other.log('appended').append('a');
    });
    const [watchError, ...tailErrors] = await Promise.all(ends);
    expect([watchError, ...tailErrors]).toMatchObject([{ code: 'compacted' }, LOST, LOST]);
    expect((await client.watch('k', { fromRevision: watchError.compactRevision }).next()).value.text).toBe(
      keep_revision ? 'c' : 'a',
    );
    for (const call of [
      () => client.log('read').read({ from: 2, stale: true }),
      () => client.log('appended').append('next', { expectedOffset: 2 }),
      () => client.log('trimmed').trim(2),
    ]) {
      await expect(call()).rejects.toMatchObject(LOST);
      await call();
    }
    expect((await collect(client.log('tailed').tail({ from: 1 }), 1))[0].text).toBe('a');
    await expect(client.log('read').read({ from: 2, clusterId })).rejects.toMatchObject(LOST);
    await expect(client.log('read').tail({ clusterId }).next()).rejects.toMatchObject(LOST);
  });

  it('leases, locks and places in a queue end, although the backup has them', async () => {
    const { old, client, restore } = await start();
    const lease = await client.lease(600, { keepAlive: false });
    const lock = await client.lock('l', { ttlSeconds: 600 });
    const waiter = failureOf(client.lock('l', { ttlSeconds: 600 }));
    await expect.poll(() => old.state.watches.size).toBe(2);
    const register = client.register('r');
    const file = await old.backup();
    await register.write('lost');
    const lost = once(lock.signal, 'abort');

    await restore(file, { keep_revision });
    await lost;
    const ended = { code: 'lease-lost', message: expect.stringContaining('from before a restore') };
    expect([lock.signal.reason, await waiter, await failureOf(lease.renew())]).toMatchObject([ended, ended, ended]);
    await expect(register.read()).rejects.toMatchObject(LOST);
    expect((await register.write('anew')).won).toBe(true);
    await lock.release();
    expect((await client.lock('l')).revision).toBeGreaterThan(lock.revision);
  });
});

it('a replica neither answers from the lost history nor stores it, and a new one starts from the backup', async () => {
  const { old, client, restore } = await start();
  const onError = vi.fn();
  const replica = await replicate(client, 'sum', counter, { onError });
  await replica.submit(1);
  const file = await old.backup();
  await replica.submit(100);
  let calls = [];
  await restore(file, {}, async () => {
    calls = [replica.read(({ sum }) => sum), replica.submit(10), replica.snapshot()].map(failureOf);
  });
  expect(await Promise.all(calls)).toMatchObject([LOST, LOST, LOST]);
  await expect.poll(() => onError).toHaveBeenCalledWith(expect.objectContaining(LOST));
  expect(await (await replicate(client, 'sum', counter)).submit(2)).toBe(3);
});

it('notices a recovery that leaves its connection open, even if that is older than the first cluster', async () => {
  const cluster = await startNewCluster();
  const { clusterId } = cluster.replica;
  cluster.replica.clusterId = '';
  const client = connect({ endpoints: [cluster.endpoint] });
  await client.get('k');
  cluster.replica.clusterId = clusterId;
  await client.log('l').append('a');
  const [tail, unwritten] = [client.log('l').tail(), client.log('unwritten').tail().next()];
  await tail.next();

  cluster.replica.clusterId = '00000000000000aa';
  cluster.apply({ break_history: breakAt(Date.now()) });
  await expect(client.log('l').read({ from: 1 })).rejects.toMatchObject(LOST);
  await expect(tail.next()).rejects.toMatchObject(LOST);
  await client.log('unwritten').append('first');
  expect((await unwritten).value.text).toBe('first');
});
