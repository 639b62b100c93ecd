import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import type { LocalCluster } from '../../lib/cluster/local-cluster.js';
import { connect } from '../support/client.js';
import { startCluster } from '../support/cluster.js';
import { connect as connectPlainly, openState } from '../support/local-learner.js';
import { writeSteadily } from '../support/steady-writer.js';

const MIB = 1024 * 1024;
const PATIENT = { timeout: 60_000, interval: 20 };
const TRIMMING = { acceptor: ['--retain', '1MiB'], learner: ['--history-revisions', '2000'] };

async function fill(cluster: LocalCluster, keys: number) {
  const client = connect(cluster);
  for (let from = 0; from < keys; from += 1000) {
    await Promise.all(Array.from({ length: 1000 }, (_, at) => client.put(`cold/${from + at}`, 'a value'.padEnd(2000))));
  }
  await client.log('events').appendAll(['a', 'b']);
  return client;
}

async function expectAgreement(cluster: LocalCluster) {
  const hashes = await Promise.all(
    cluster.endpoints.map(async (endpoint) => {
      const { call } = connectPlainly(endpoint);
      await call('etcdserverpb.KV/Range', { key: Buffer.from('any') });
      const { hash, header } = await call('etcdserverpb.Maintenance/HashKV', {});
      return `${hash} at ${header.revision}`;
    }),
  );
  expect(new Set(hashes).size, hashes.join()).toBe(1);
  // A learner hears another's running hash in the same message as its slot.
  const writer = connect(cluster);
  const { appliedSlot } = await writer.status();
  await writer.put('compared', '');
  for (const endpoint of cluster.endpoints) {
    const client = connect({ endpoints: [endpoint] });
    const unheard = async () =>
      (await client.status()).processes.filter(({ role, slot }) => role === 'learner' && slot <= appliedSlot);
    await expect.poll(unheard, PATIENT).toEqual([]);
    await expect.poll(() => client.status(), PATIENT).toMatchObject({ healthy: true, alarms: [] });
  }
}

test('a slow, empty learner that is killed halfway through a snapshot holds none of it, and converges', async () => {
  const cluster = await startCluster({ learners: 3, proposers: 1, flags: TRIMMING });
  const writer = writeSteadily(await fill(cluster, 30_000), 50, 1000);
  const learner = cluster.process('learner-2');
  const incoming = join(learner.data, 'incoming.db');
  /** Lets it run for only a third of the time, until `done`. It is left paused. */
  const crawl = async (done: () => boolean) => {
    for (const deadlineMs = Date.now() + 90_000; Date.now() < deadlineMs; await sleep(40)) {
      cluster.resume(learner.name);
      await sleep(20);
      cluster.pause(learner.name);
      if (done()) return;
    }
    throw new Error(`it got no further:\n${learner.logTail(10)}`);
  };

  await cluster.wipe(learner.name);
  await crawl(() => existsSync(incoming) && statSync(incoming).size > 8 * MIB);
  await cluster.kill(learner.name);
  expect(existsSync(incoming)).toBe(true);
  const state = openState({ folder: learner.data });
  expect([state.stored().slot, state.contents.keys.size]).toEqual([0, 0]);
  state.close();

  cluster.launch(learner.name);
  await crawl(() => learner.logTail().includes('loaded a snapshot'));
  cluster.resume(learner.name);
  await cluster.waitUntilReady([learner.name], 60_000);
  const round = await writer.stop();
  const late = connect({ endpoints: [learner.address] });
  expect((await late.get('steady/49'))?.text.trim()).toBe(String(round));
  expect(await late.log('events').append('c')).toBe(2);
  await expectAgreement(cluster);
}, 240_000);

test('a learner whose file is damaged refuses to start, and heals from a peer once it is emptied', async () => {
  const cluster = await startCluster({ acceptors: 1, proposers: 1, flags: TRIMMING });
  await fill(cluster, 2000);
  const learner = cluster.process('learner-1');
  await expectAgreement(cluster);
  await cluster.kill(learner.name, 'SIGTERM');
  const file = join(learner.data, 'learner.db');
  writeFileSync(file, readFileSync(file, 'latin1').replaceAll('a value', 'a VALUE'), 'latin1');
  cluster.launch(learner.name);
  await expect(cluster.waitUntilReady([learner.name])).rejects.toThrow(/is damaged: page \d+ fails its checksum/);

  await cluster.wipe(learner.name);
  await cluster.waitUntilReady([learner.name]);
  expect((await connect({ endpoints: [learner.address] }).get('cold/7'))?.text.trim()).toBe('a value');
  await expectAgreement(cluster);
});

test('keys that fill most of the heap can be replaced by a snapshot, deleted, loaded again and compacted', async () => {
  const env = { NODE_OPTIONS: '--max-old-space-size=160' };
  const cluster = await startCluster({ acceptors: 1, proposers: 1, learners: 3, flags: TRIMMING, env });
  const client = connect({ endpoints: [cluster.endpoints[0]] });
  const learner = cluster.process('learner-2');
  const put = (from: number) =>
    Promise.all(Array.from({ length: 500 }, (_, at) => client.put(`long/${from + at}/`.padEnd(4000), '')));
  const countAtLearner = async () => {
    await cluster.waitUntilReady([learner.name], 120_000);
    const request = { key: Buffer.from('long/'), range_end: Buffer.from('long0'), count_only: true };
    return Number((await connectPlainly(learner.address).call('etcdserverpb.KV/Range', request)).count);
  };
  for (let from = 0; from < 20_000; from += 500) await put(from);
  expect(await countAtLearner()).toBe(20_000);

  await cluster.kill(learner.name, 'SIGTERM');
  for (let from = 20_000; from < 22_000; from += 500) await put(from);
  const untrimmedBytes = async () => {
    const metrics = await (await fetch(`http://${cluster.process('acceptor-0').metrics}/metrics`)).text();
    return Number(/^synod_acceptor_log_bytes\S* (\S+)$/m.exec(metrics)?.[1]);
  };
  await expect.poll(untrimmedBytes, { ...PATIENT, interval: 200 }).toBeLessThan(4 * MIB);
  cluster.launch(learner.name);
  expect(await countAtLearner()).toBe(22_000);
  expect(learner.logTail()).toContain('loaded a snapshot');

  const { deleted, revision } = await client.delete({ prefix: 'long/' });
  expect([deleted, await countAtLearner()]).toEqual([22_000, 0]);
  await cluster.restart(learner.name);
  expect(await countAtLearner()).toBe(0);
  await client.compact(revision);
  await expectAgreement(cluster);
}, 300_000);
