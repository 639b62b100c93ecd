import { join } from 'node:path';
import { credentials, makeClientConstructor, status } from '@grpc/grpc-js';
import { service } from 'grpc-health-check';
import { expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { startCluster, temporaryFolder } from '../support/cluster.js';
import { connect as connectPlainly } from '../support/local-learner.js';

const Health = makeClientConstructor(service, 'Health');
const [PUT, RANGE] = ['etcdserverpb.KV/Put', 'etcdserverpb.KV/Range'];
const key = Buffer.from('k');
/** The longest that a learner would let a call wait. An answer that came at its end would outlast the test. */
const PATIENT = { timeoutMs: 60_000 };
const WELL_WITHIN = { timeout: 45_000 };

function isServing(address) {
  const health = new Health(address, credentials.createInsecure());
  const checked = new Promise((resolve) => health.check({}, (_, reply) => resolve(reply?.status === 'SERVING')));
  return checked.finally(() => health.close());
}

/** Waits until every probe on every port of these processes gives this answer. */
async function expectReady(cluster, names, isReady) {
  const page = async (address) => (await fetch(`http://${address}/readyz`)).ok;
  const answers = (name) => {
    const { role, metrics, peer, address } = cluster.process(name);
    return [page(metrics), isServing(peer), ...(role === 'learner' ? [page(address), isServing(address)] : [])];
  };
  await expect.poll(async () => new Set(await Promise.all(names.flatMap(answers)))).toEqual(new Set([isReady]));
}

test(
  'with most acceptors blank, nothing that needs them is ready, and calls are turned away',
  WELL_WITHIN,
  async () => {
    const cluster = await startCluster({ proposers: 1, learners: 1 });
    const { call } = connectPlainly(cluster.endpoints[0]);
    await call(PUT, { key, value: key });
    await expectReady(cluster, ['acceptor-0', 'proposer-0', 'learner-0'], true);
    await Promise.all(['acceptor-0', 'acceptor-1'].map((name) => cluster.kill(name)));
    await Promise.all(['acceptor-0', 'acceptor-1'].map((name) => cluster.wipe(name)));
    await expect.poll(async () => (await connect(cluster).status()).problem).toMatch(/lost for good/);
    await expectReady(cluster, ['acceptor-0', 'proposer-0', 'learner-0'], false);

    await expect(call(RANGE, { key }, PATIENT)).rejects.toThrow(/lost for good/);
    const refusal = { code: status.UNAVAILABLE, details: expect.stringMatching(/lost for good.*Nothing was changed$/) };
    await expect(call(PUT, { key }, PATIENT)).rejects.toMatchObject(refusal);
    await expect(connect(cluster).put('k', 'v', { timeoutMs: 2000 })).rejects.toMatchObject({ outcome: 'not-applied' });
    expect((await call(RANGE, { key, serializable: true })).kvs).toHaveLength(1);
  },
);

test(
  'a learner that stops hearing its quorum gives up the calls that wait, and the library and a backup outlast that',
  WELL_WITHIN,
  async () => {
    const cluster = await startCluster({ proposers: 1, learners: 1 });
    const [client, { call }] = [connect(cluster), connectPlainly(cluster.endpoints[0])];
    await client.log('l').append('before');
    for (const name of ['acceptor-0', 'acceptor-1']) cluster.pause(name);
    const backup = synod(['backup', join(temporaryFolder(), 'file'), '--timeout=40s'], cluster);
    const inDoubt = client.log('l').append('in doubt', PATIENT);
    await expect(call(PUT, { key }, PATIENT)).rejects.toThrow(/no quorum/);
    const turnedAway = [client.log('l').append('turned away', PATIENT), client.compact(1, PATIENT)];
    await expect(call(RANGE, { key }, PATIENT)).rejects.toThrow(/Nothing was changed$/);
    for (const name of ['acceptor-0', 'acceptor-1']) cluster.resume(name);
    await Promise.all([inDoubt, ...turnedAway]);
    expect(await backup).toMatchObject({ code: 0 });
    expect((await client.log('l').read()).map(({ text }) => text)).toEqual(['before', 'in doubt', 'turned away']);
    await expectReady(cluster, ['proposer-0', 'learner-0'], true);
  },
);

test('without a leader a learner is not ready, but reads, and lets a write wait', async () => {
  const cluster = await startCluster({ proposers: 1, learners: 1 });
  const { call } = connectPlainly(cluster.endpoints[0]);
  await cluster.kill('proposer-0');
  await expectReady(cluster, ['learner-0'], false);
  const waiting = call(PUT, { key }, PATIENT);
  await expect(call(PUT, { key }, { timeoutMs: 4000 })).rejects.toThrow(/no leader.*acceptors$/);
  expect((await call(RANGE, { key })).kvs).toEqual([]);
  cluster.launch('proposer-0');
  await waiting;
});

test('a learner that awaits a restore is not ready on any port', async () => {
  const cluster = await startCluster({ proposers: 1, learners: 1, flags: { learner: ['--await-restore'] } });
  await expectReady(cluster, ['proposer-0'], true);
  await expectReady(cluster, ['learner-0'], false);
  expect(await (await fetch(`http://${cluster.process('learner-0').metrics}/readyz`)).text()).toMatch(
    /--await-restore/,
  );
});
