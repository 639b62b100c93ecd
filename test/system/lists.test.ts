import { expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { connect, connectTo } from '../support/client.js';
import { createCluster, SMALL, startCluster } from '../support/cluster.js';
import { eventually, startWriter, untilHealthy } from '../support/writer.js';

test('learners without --learners find each other, miss each other, and catch up from each other', async () => {
  const cluster = await startCluster({
    ...SMALL,
    learners: 2,
    flags: { acceptor: ['--retain', '16KiB'] },
    without: { all: ['--learners', '--founding'] },
  });
  const client = connectTo(cluster, 'learner-0');
  const writer = startWriter(client, 1000);
  await eventually(async () => {
    const { processes, mayLose } = await client.status();
    expect(processes.filter(({ role }) => role === 'learner')).toMatchObject([{ working: true }, { working: true }]);
    expect(mayLose.learners).toBe(1);
  });
  await writer.more(200);

  await cluster.kill('learner-1');
  await eventually(async () =>
    expect(await client.status()).toMatchObject({ healthy: false, mayLose: { learners: 0 } }),
  );
  await cluster.wipe('learner-1');
  await cluster.waitUntilReady();
  await writer.check(cluster.endpoints);
  expect(cluster.process('learner-1').logTail()).toContain('loaded a snapshot');
});

test('the status names a process whose list differs from those of the others', async () => {
  const flags = {};
  const cluster = await createCluster({ acceptors: 1, flags });
  flags['learner-1'] = ['--proposers', `proposer-0=${cluster.process('proposer-0').peer}`];
  await cluster.start();
  await untilHealthy(connectTo(cluster, 'learner-0'));
  await eventually(async () =>
    expect((await synod(['status'], cluster)).stdout).toMatch(/^Warning(?=.*learner-1)(?=.*--proposers)/m),
  );
  delete flags['learner-1'];
  await cluster.restart('learner-1');
  await eventually(async () => expect(await connect(cluster).status()).toMatchObject({ healthy: true, warnings: [] }));
});

test("a change to another member's address is refused, and the leader stays", async () => {
  const cluster = await startCluster({ acceptors: 4, learners: 1 });
  const client = connect(cluster);
  const { leader, epoch } = await untilHealthy(client);
  const writer = startWriter(client);
  await cluster.kill('acceptor-3');
  const { peer, ports } = cluster.process('acceptor-2');
  const refused = await synod(['members', 'replace', 'acceptor-3', peer], cluster);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('acceptor-2') });
  // The same process under another spelling of its address.
  const alias = await synod(['members', 'replace', 'acceptor-3', `localhost:${ports.peer}`], cluster);
  expect(alias.code).toBe(1);
  await writer.more();
  expect(await client.status()).toMatchObject({ leader, epoch });
  expect(cluster.process(leader).logTail()).not.toMatch(/stepped down/);
  await writer.check(cluster.endpoints);
});
