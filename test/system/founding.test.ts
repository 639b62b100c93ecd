import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { connect, connectTo } from '../support/client.js';
import { createCluster, SMALL, startCluster, temporaryFolder } from '../support/cluster.js';
import { loseDisks } from '../support/disks.js';
import { eventually, untilHealthy } from '../support/writer.js';

/** Longer than a proposer waits for silent processes by default. */
const PAST_THE_BOUND_MS = 13_000;
/** Longer than a proposer acts on an `init` that is no longer repeated. */
const ORDER_LAPSES_MS = 3000;

/** Starts all but learner-1, which the others list, and waits until the status names it. */
async function startWithoutOneLearner(options) {
  const cluster = await createCluster({ ...SMALL, learners: 2, ...options });
  await cluster.start(['acceptor-0', 'proposer-0', 'learner-0']);
  const client = connectTo(cluster, 'learner-0');
  await eventually(async () => {
    expect(await client.status()).toMatchObject({ clusterId: '', problem: expect.stringContaining('learner-1') });
    expect(cluster.process('proposer-0').logTail()).toMatch(/wait.*learner-1/);
  });
  return { cluster, client };
}

test('by default a cluster is founded without a silent process, while strict founding waits for it', async () => {
  const strict = await startWithoutOneLearner({});
  const usual = await startWithoutOneLearner({ without: { proposer: ['--founding'] } });
  await usual.client.put('key', 'value');
  // It has waited longer than the other.
  expect((await strict.client.status()).clusterId).toBe('');

  for (const { cluster } of [strict, usual]) cluster.launch('learner-1');
  expect(await untilHealthy(strict.client)).toMatchObject({ level: 2, problem: '', warnings: [] });
  expect((await connectTo(usual.cluster, 'learner-1').get('key'))?.text).toBe('value');
});

test('init ends the wait for a silent process', async () => {
  const { client } = await startWithoutOneLearner({});
  expect(await client.init()).toMatchObject({ founded: true });
  await client.put('key', 'value');
});

test('with --founding never, only init founds, once every acceptor is up, and only once', async () => {
  const cluster = await createCluster({ learners: 1, flags: { proposer: ['--founding', 'never'] } });
  await cluster.start(['acceptor-0', 'acceptor-1', 'proposer-0', 'proposer-1', 'learner-0']);
  const client = connect(cluster);
  await eventually(async () => expect((await client.status()).processes.filter(({ up }) => up)).toHaveLength(5));
  const early = await synod(['init', '--timeout', '3s'], cluster);
  expect(early).toMatchObject({ code: 4, stderr: expect.stringContaining('acceptor-2') });
  await sleep(ORDER_LAPSES_MS);

  cluster.launch('acceptor-2');
  // The founder has all that it needs, and has decided against it.
  await eventually(async () =>
    expect((await synod(['status'], cluster)).stdout).toMatch(/^PROBLEM .*--founding is never.*synod init/),
  );
  expect((await client.status()).clusterId).toBe('');

  const first = await synod(['init'], cluster);
  const { clusterId } = await untilHealthy(client);
  expect(first).toMatchObject({ code: 0, stdout: `Founded the cluster ${clusterId}.\n` });
  await client.put('key', 'value');
  const second = await synod(['init', '--json'], cluster);
  expect([second.code, JSON.parse(second.stdout)]).toEqual([0, { founded: false, clusterId }]);
  expect((await client.get('key'))?.text).toBe('value');
});

test('blank processes whose list names one acceptor rejoin the cluster that has grown to three', async () => {
  const cluster = await startCluster({ acceptors: 1 });
  const client = connectTo(cluster, 'learner-1');
  await client.put('key', 'value');
  await client.register('once').write('first');
  for (const { name, peer, metrics } of [cluster.addAcceptor(), cluster.addAcceptor()]) {
    await eventually(() => fetch(`http://${metrics}/livez`));
    await client.members.add(name, peer);
  }
  const { clusterId, warnings } = await untilHealthy(client);
  expect(warnings.join('\n')).toContain('--acceptors');

  // Those that know the cluster are slow, so the blank ones meet each other first.
  await cluster.kill('proposer-0');
  await loseDisks(cluster, ['acceptor-0', 'learner-0']);
  for (const name of ['proposer-1', 'learner-1']) cluster.pause(name);
  for (const name of ['acceptor-0', 'proposer-0', 'learner-0']) cluster.launch(name);
  const blank = connectTo(cluster, 'learner-0');
  await blank.status();
  await expect(blank.put('other', 'value', { timeoutMs: 3000 })).rejects.toThrow();
  for (const name of ['proposer-1', 'learner-1']) cluster.resume(name);

  expect(await untilHealthy(blank)).toMatchObject({ clusterId });
  expect((await blank.get('key'))?.text).toBe('value');
  expect((await blank.register('once').write('second')).text).toBe('first');
});

test('with the flags of release 1.0.0, nothing is founded while one learner holds the last copy, which can be saved', async () => {
  const cluster = await startCluster({ without: { proposer: ['--founding', '--learners'] } });
  const last = connectTo(cluster, 'learner-1');
  await last.put('key', 'value');
  const { clusterId } = await last.status();
  await cluster.stop();
  await loseDisks(cluster, ['acceptor-0', 'acceptor-1', 'acceptor-2', 'learner-0']);
  await cluster.start();

  const blank = connectTo(cluster, 'learner-0');
  await expect(blank.put('key', 'other', { timeoutMs: PAST_THE_BOUND_MS })).rejects.toThrow();
  await expect(blank.get('key', { stale: true, timeoutMs: 2000 })).rejects.toThrow();
  await expect(blank.init()).rejects.toThrow();
  expect(await last.status()).toMatchObject({
    clusterId,
    healthy: false,
    problem: expect.stringContaining('synod backup FILE --stale'),
  });
  for (const acceptor of cluster.ofRole('acceptor')) expect(await acceptor.isReady()).toBe(false);
  expect((await last.get('key', { stale: true }))?.text).toBe('value');

  // The way out that the manual gives. Without that copy, the same processes do found a cluster.
  const backup = join(temporaryFolder(), 'last.synod');
  expect(await synod(['backup', '--stale', backup], { endpoints: [cluster.endpoints[1]] })).toMatchObject({
    code: 0,
  });
  await cluster.stop();
  await loseDisks(cluster, ['acceptor-0', 'acceptor-1', 'acceptor-2', 'learner-0', 'learner-1']);
  await cluster.start();
  await cluster.waitUntilReady();
  expect(await synod(['restore', backup], cluster)).toMatchObject({ code: 0 });
  expect((await connect(cluster).get('key'))?.text).toBe('value');
});
