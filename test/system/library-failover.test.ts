import { expect, it, onTestFinished, vi } from 'vitest';
import { startTestCluster } from '../../client/testing.js';
import { collect, connect } from '../support/client.js';
import { startCluster } from '../support/cluster.js';
import { abandonLease } from '../support/leases.js';

const WAIT = { timeout: 60_000, interval: 20 };

it('shows no error, gap or repeat through a frozen learner and a rolling restart', async () => {
  const cluster = await startCluster();
  const gaveUpOn = new Set();
  const client = connect(cluster, { onRetry: (endpoint) => gaveUpOn.add(endpoint) });
  // It only listens, so nothing but its own probes can tell it that its learner is frozen.
  const listener = connect(cluster);
  const lease = await connect(cluster).lease(8);
  await client.put('held', '', { lease });
  const unrenewed = await abandonLease(client, 8);

  const [tailed, watched] = [[], []];
  const gather = async (items, into) => {
    for await (const item of items) into.push(Number(item.text));
  };
  const watch = listener.watch('latest');
  await watch.started;
  const streams = Promise.allSettled([gather(listener.log('l').tail(), tailed), gather(watch, watched)]);

  let [sent, running] = [0, true];
  const write = async () => {
    while (running) {
      const number = sent++;
      const value = String(number);
      const [offset, , entry] = await Promise.all([
        client.log('l').append(value),
        client.put('latest', value),
        client.get('latest'),
      ]);
      expect([offset, entry.text]).toEqual([number, value]);
      if (number % 50 === 0) expect((await client.register(value).write(value)).won).toBe(true);
    }
  };
  const writers = Promise.all(Array.from({ length: 8 }, write));
  const progress = () => {
    const goal = sent + 50;
    return Promise.race([writers, vi.waitUntil(() => Math.min(tailed.length, watched.length) >= goal, WAIT)]);
  };

  await progress();
  cluster.pause('learner-0');
  await progress();
  cluster.resume('learner-0');
  for (const { name } of cluster.processes.toReversed()) {
    await cluster.waitUntilReady();
    await cluster.restart(name, 'SIGTERM');
    await progress();
  }
  running = false;
  await writers;
  await vi.waitUntil(() => Math.min(tailed.length, watched.length) >= sent, WAIT);

  const all = Array.from({ length: sent }, (_, index) => index);
  expect(tailed).toEqual(all);
  expect(watched).toEqual(all);
  await unrenewed.ended();
  expect([lease.signal.aborted, (await client.get('held'))?.lease]).toEqual([false, lease.id]);
  expect(gaveUpOn).toEqual(new Set(cluster.endpoints));
  listener.close();
  expect((await streams).map(({ reason }) => reason.code)).toEqual(['closed', 'closed']);
});

it('says why calls fail without a quorum, still reads stale, and recovers in order', async () => {
  // The throwaway cluster ignores the settings of whoever runs the tests.
  vi.stubEnv('SYNOD_TLS_CERT', 'missing.pem');
  onTestFinished(() => void vi.unstubAllEnvs());
  const cluster = await startTestCluster({ acceptors: 1, proposers: 1, learners: 1 });
  onTestFinished(() => cluster.stop());
  const client = cluster.client({ timeoutMs: 30_000, failoverMs: 300 });
  const log = client.log('l');
  await log.append('before');
  const lock = await client.lock('lock', { ttlSeconds: 2 });

  await cluster.kill('acceptor-0');
  const short = { timeoutMs: 2500 };
  const failures = await Promise.allSettled([
    log.append('during', short),
    client.get('k', short),
    client.register('r').read(short),
  ]);
  for (const { reason } of failures)
    expect(reason).toMatchObject({ code: 'timeout', message: expect.stringMatching(/quorum/) });
  expect(failures[1].reason.outcome).toBe('not-applied');
  expect(await log.read({ stale: true })).toHaveLength(1);
  expect((await client.status()).healthy).toBe(false);
  expect(lock.signal.aborted).toBe(true);

  await cluster.restart('acceptor-0');
  await log.append('after');
  const expected = failures[0].reason.outcome === 'unknown' ? ['before', 'during', 'after'] : ['before', 'after'];
  expect((await collect(log.entries())).map((entry) => entry.text)).toEqual(expected);
});
