import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { createCluster, startCluster } from '../support/cluster.js';
import { eventually } from '../support/writer.js';

test('while an acceptor is down, one that restarts holds a rollout, and the learners do not', async () => {
  const cluster = await startCluster();
  const probe = async (name) => (await fetch(`http://${cluster.process(name).metrics}/readyz?rollout`)).text();
  const isReady = (name) => eventually(async () => expect(await probe(name)).toBe('ok\n'));
  await isReady('acceptor-1');
  await cluster.kill('acceptor-0');
  await Promise.all(['acceptor-2', 'proposer-1', 'learner-1'].map((name) => cluster.restart(name)));
  await cluster.waitUntilReady();
  for (const name of ['acceptor-1', 'proposer-1', 'learner-1']) await isReady(name);
  expect(await probe('acceptor-2')).toMatch(/to stop one more would lose the quorum/);
  cluster.launch('acceptor-0');
  await isReady('acceptor-2');
});

test('services start in any order, and calls that cannot finish say what is missing', async () => {
  const cluster = await createCluster({ proposers: 1, learners: 1 });
  await cluster.start(['learner-0', 'acceptor-0', 'acceptor-1']);
  const client = connect(cluster);
  const failure = (pattern) =>
    eventually(() => expect(client.put('k', 'v', { timeoutMs: 1000 })).rejects.toThrow(pattern));
  await failure(/no quorum: waiting for acceptor-2 /);

  cluster.launch('acceptor-2');
  await failure(/has not formed; that takes a proposer/);
  cluster.launch('proposer-0');
  await client.put('k', 'v');

  await cluster.kill('proposer-0');
  await failure(/no leader/);
  cluster.launch('proposer-0');
  await client.put('k', 'v');
  await Promise.all([cluster.kill('acceptor-0'), cluster.kill('acceptor-1')]);
  await failure(/no quorum: 1 of 3 acceptors vote and 2 are needed \(acceptor-0 does not answer; acceptor-1/);
  await expect(client.get('k', { timeoutMs: 1000 })).rejects.toThrow(/no quorum/);
  expect((await client.get('k', { stale: true }))?.text).toBe('v');
  const probe = await fetch(`http://${cluster.process('learner-0').metrics}/readyz`);
  expect([probe.status, await probe.text()]).toEqual([503, expect.stringMatching(/^no quorum: 1 of 3 acceptors vote/)]);
});
