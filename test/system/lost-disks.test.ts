import { join } from 'node:path';
import { expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { connect, connectTo } from '../support/client.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';
import { loseDisks, restartFrom, snapshotFolder } from '../support/disks.js';
import { eventually, untilHealthy } from '../support/writer.js';

const rowOf = async (client, name) => (await client.status()).processes.find((each) => each.name === name);
const untilSpare = (client, mayLose) =>
  eventually(async () => expect((await client.status()).mayLose).toEqual(mayLose));

test('the status and the metrics say how many more disks may be lost', async () => {
  const cluster = await startCluster({ proposers: 1 });
  const client = connectTo(cluster, 'learner-0');
  await client.put('key', 'value');
  const expectSpare = async (acceptors, learners, text) => {
    await untilSpare(client, { acceptors, learners });
    expect((await synod(['status'], cluster)).stdout).toMatch(new RegExp(`^May lose +${text}$`, 'm'));
    const metrics = await (await fetch(`http://${cluster.process('learner-0').metrics}/metrics`)).text();
    expect(metrics).toMatch(new RegExp(`^synod_spare_disks\\{kind="acceptor".*} ${acceptors}$`, 'm'));
    expect(metrics).toMatch(new RegExp(`^synod_spare_disks\\{kind="learner".*} ${learners}$`, 'm'));
    expect(metrics).toMatch(/^synod_level\{.*} 2$/m);
  };
  await expectSpare(1, 1, '1 acceptor disk and 1 learner disk');
  await cluster.kill('learner-1');
  await expectSpare(1, 0, '1 acceptor disk and no learner disk');
  await cluster.wipe('acceptor-0');
  await expectSpare(0, 0, 'no acceptor disk and no learner disk');
  cluster.launch('learner-1');
  await untilSpare(client, { acceptors: 1, learners: 1 });
});

test('the status tells a quorum that is down from one whose disks are gone, and says what to do then', async () => {
  const cluster = await startCluster({ proposers: 1, learners: 1 });
  const client = connect(cluster);
  await client.put('key', 'value');
  await loseDisks(cluster, ['acceptor-0', 'acceptor-1']);
  await eventually(async () => expect((await rowOf(client, 'acceptor-1')).up).toBe(false));
  expect((await client.status()).problem).not.toMatch(/for good|restore/);

  for (const name of ['acceptor-0', 'acceptor-1']) cluster.launch(name);
  await eventually(async () => {
    const { stdout, code } = await synod(['status', '--check'], cluster);
    expect(stdout).toMatch(/^PROBLEM .*quorum.*lost for good.*synod backup FILE --stale/);
    expect(stdout).not.toMatch(/waits to be admitted/);
    expect(code).toBe(1);
  });
  expect((await client.get('key', { stale: true }))?.text).toBe('value');
});

test('a blank acceptor is not admitted while one learner alone has a write, which so outlives that learner', async () => {
  const cluster = await startCluster();
  const client = connectTo(cluster, 'learner-0');
  await untilHealthy(client);
  await cluster.kill('learner-1', 'SIGTERM');
  await client.put('key', 'value');
  await client.register('once').write('first');
  await cluster.wipe('acceptor-0');
  // The leader has seen the blank disk, and has decided against it.
  await eventually(async () =>
    expect((await synod(['status'], cluster)).stdout).toMatch(/waits to be admitted: a change needs 2 learners/),
  );
  await client.put('goes', 'on');
  expect(await rowOf(client, 'acceptor-0')).toMatchObject({ up: true, working: false });

  await cluster.wipe('learner-0');
  cluster.launch('learner-1');
  await untilHealthy(client);
  for (const learner of ['learner-0', 'learner-1']) {
    const reader = connectTo(cluster, learner);
    expect((await reader.get('key'))?.text).toBe('value');
    expect((await reader.register('once').write('second')).text).toBe('first');
  }
});

test('an acceptor on an old copy of its folder counts as blank, so a register is not won twice', async () => {
  const cluster = await startCluster();
  const client = connect(cluster);
  await untilHealthy(client);
  const copy = temporaryFolder();
  snapshotFolder(cluster, 'acceptor-0', copy);
  await cluster.kill('acceptor-2');
  await client.register('once').write('first');
  await client.put('key', 'value');
  await cluster.kill('acceptor-1');
  cluster.launch('acceptor-2');
  await restartFrom(cluster, 'acceptor-0', copy);

  // Neither of the two that are up has the register or the key.
  await eventually(() => expect(cluster.process('acceptor-0').logTail()).toMatch(/has gone back to an earlier state/));
  await cluster.waitUntilReady(['acceptor-2']);
  await expect(client.register('once').write('second', { timeoutMs: 3000 })).rejects.toThrow(/no quorum/);

  cluster.launch('acceptor-1');
  await untilHealthy(client);
  await cluster.kill('acceptor-1');
  expect((await client.register('once').write('third')).text).toBe('first');
  expect((await client.get('key'))?.text).toBe('value');
});

test('a learner of another cluster stays up, for stale reads and a backup of what it holds', async () => {
  const other = await startCluster(SMALL);
  await connect(other).put('whose', 'theirs');
  await other.stop();
  const cluster = await startCluster({ ...SMALL, learners: 2 });
  await connect(cluster).put('whose', 'ours');
  await restartFrom(cluster, 'learner-1', other.process('learner-0').data);

  const stranger = connectTo(cluster, 'learner-1');
  await eventually(async () => expect((await stranger.status()).problem).toMatch(/another cluster/));
  expect(await cluster.process('learner-1').isReady()).toBe(false);
  expect((await stranger.get('whose', { stale: true }))?.text).toBe('theirs');
  await expect(stranger.put('whose', 'nobody', { timeoutMs: 2000 })).rejects.toThrow();
  const backup = join(temporaryFolder(), 'theirs.synod');
  expect(await synod(['backup', '--stale', backup], { endpoints: [cluster.endpoints[1]] })).toMatchObject({ code: 0 });
  expect(cluster.process('learner-1').logTail()).not.toMatch(/empty the folder|"fatal"/);
  expect((await connectTo(cluster, 'learner-0').get('whose'))?.text).toBe('ours');

  const fresh = await startCluster(SMALL);
  expect(await synod(['restore', backup], fresh)).toMatchObject({ code: 0 });
  expect((await connect(fresh).get('whose'))?.text).toBe('theirs');
});
