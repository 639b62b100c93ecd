import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { startCluster } from '../support/cluster.js';
import { eventually, startWriter, untilHealthy } from '../support/writer.js';

const acceptorsOf = (status) => status.processes.filter(({ role }) => role === 'acceptor').map(({ name }) => name);

test('3 acceptors become 5 and then another 3 under load', async () => {
  const cluster = await startCluster({ mode: 'auto' });
  const client = connect(cluster);
  const writer = startWriter(client);
  const members = async (...args) => {
    expect(await synod(['members', ...args], cluster)).toMatchObject({ code: 0 });
    await writer.more();
  };
  const added = [cluster.addAcceptor(), cluster.addAcceptor(), cluster.addAcceptor()];
  for (const { metrics } of added) await eventually(() => fetch(`http://${metrics}/livez`));
  for (const { name, peer } of added.slice(0, 2)) await members('add', name, peer);
  expect((await client.status()).quorums).toEqual({ phase1: 3, classic: 3, fast: 4 });

  for (const name of ['acceptor-0', 'acceptor-1']) {
    await members('remove', name);
    await cluster.kill(name);
  }
  await client.members.replace('acceptor-2', added[2].name, added[2].peer);
  await writer.more();
  // One configured acceptor stays up to point the way, for a proposer that restarts.
  await cluster.restart('proposer-0');
  expect(acceptorsOf(await untilHealthy(client))).toEqual(added.map(({ name }) => name));

  await cluster.kill('acceptor-3');
  await eventually(async () => expect((await client.status()).healthy).toBe(false));
  const unsafe = await synod(['members', 'remove', 'acceptor-4'], cluster);
  expect(unsafe.stderr).toMatch(/only 1 of the resulting 2 acceptors are up/);
  await writer.check(cluster.endpoints);
});

test('every disk is wiped in turn under steady writes and trimming, and nothing is lost', async () => {
  const cluster = await startCluster({ flags: { acceptor: ['--retain', '64KiB'] } });
  const client = connect(cluster);
  const writer = startWriter(client, 1000);
  for (const name of ['acceptor-0', 'learner-0', 'acceptor-1', 'learner-1', 'acceptor-2']) {
    await writer.more(100);
    await cluster.wipe(name);
    await cluster.waitUntilReady();
    await untilHealthy(client);
  }
  await writer.more();
  await writer.check(cluster.endpoints);
  for (const learner of cluster.ofRole('learner')) expect(learner.logTail()).toContain('loaded a snapshot');
});

test('an acceptor with a damaged vote reports it and does not start, and is replaced once it is emptied', async () => {
  const cluster = await startCluster({ learners: 1 });
  const client = connect(cluster);
  await client.put('key', 'precious value');
  const acceptor = cluster.process('acceptor-0');
  await eventually(async () => expect((await client.status()).processes[0].slot).toBeGreaterThan(0));
  await cluster.kill(acceptor.name, 'SIGTERM');
  const file = join(acceptor.data, 'acceptor.db');
  writeFileSync(file, readFileSync(file, 'latin1').replaceAll('precious value', 'precious vaLue'), 'latin1');

  cluster.launch(acceptor.name);
  await eventually(() => expect(acceptor.running).toBe(false));
  expect(acceptor.logTail(1)).toMatch(/is damaged: the vote in slot \d+ fails its checksum/);
  await cluster.wipe('learner-0');
  expect((await client.get('key'))?.text).toBe('precious value');
  await cluster.wipe(acceptor.name);
  await untilHealthy(client);
});
