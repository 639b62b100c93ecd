import { existsSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../support/client.js';
import { createCluster } from '../support/cluster.js';
import { mountSmall } from '../support/disks.js';
import { eventually } from '../support/writer.js';

const MIB = 2 ** 20;
const DISK_MIB = 64;
const VALUE = Buffer.alloc(500_000, 'v');

/** The first acceptor's disk is smaller than what the default flags would have it keep. */
async function startCramped(acceptors: number, learners: number) {
  const deaths = [];
  const cluster = await createCluster({ acceptors, proposers: 1, learners, onDeath: ({ name }) => deaths.push(name) });
  const folder = cluster.process('acceptor-0').data;
  mountSmall(folder, DISK_MIB);
  onTestFinished(() => cluster.stop('SIGKILL'));
  await cluster.start();
  await cluster.waitUntilReady();
  const client = connect({ endpoints: cluster.endpoints.slice(0, 1) });
  let written = 0;
  const write = async (mebibytes: number, timeoutMs = 60_000) => {
    for (const end = written + (mebibytes * MIB) / VALUE.length; written < end; written++)
      await client.put('k', VALUE, { timeoutMs });
  };
  const restart = async () => {
    await cluster.restart('acceptor-0');
    await cluster.waitUntilReady(['acceptor-0']);
  };
  const fileBytes = () => statSync(join(folder, 'acceptor.db')).size;
  const problem = async () => (await client.status()).processes[0].problem;
  return { cluster, client, folder, deaths, write, restart, fileBytes, problem };
}

test('with a learner down it refuses writes in time, starts again, and shrinks once the learner is back', async () => {
  const { cluster, client, deaths, write, restart, fileBytes, problem } = await startCramped(1, 2);
  await cluster.kill('learner-1');
  await expect(write(DISK_MIB, 10_000)).rejects.toMatchObject({ code: 'overloaded', outcome: 'not-applied' });
  expect(await problem()).toMatch(/nearly filled its disk/);
  await restart();
  const fullBytes = fileBytes();
  expect(fullBytes).toBeGreaterThan(20 * MIB);
  expect((await client.get('k')).value).toHaveLength(VALUE.length);

  cluster.launch('learner-1');
  await eventually(() => expect(fileBytes()).toBeLessThan(fullBytes * 0.6));
  await write(DISK_MIB);
  expect(deaths).toEqual([]);
}, 300_000);

test('alone with a small disk it stops voting and stays up, while the others go on', async () => {
  const { cluster, deaths, write, restart, problem } = await startCramped(3, 2);
  await cluster.kill('learner-1');
  await write(DISK_MIB + 8);
  expect(await problem()).toMatch(/nearly filled its disk/);
  await restart();
  cluster.launch('learner-1');
  await eventually(async () => expect(await problem()).toBe(''));
  await cluster.kill('acceptor-1');
  await write(1);
  expect(deaths).toEqual([]);
}, 300_000);

test('it starts again although something else has taken the last byte', async () => {
  const { cluster, client, folder, write, restart } = await startCramped(1, 1);
  await write(3);
  const ballast = join(folder, 'acceptor.ballast');
  await eventually(() => expect(statSync(ballast).size).toBeGreaterThan(4 * MIB));
  await cluster.kill('acceptor-0');
  expect(() => writeFileSync(join(folder, 'other'), Buffer.alloc(DISK_MIB * MIB))).toThrow(/ENOSPC/);
  await restart();
  expect((await client.get('k')).value).toHaveLength(VALUE.length);
  rmSync(join(folder, 'other'));
  await write(1);
  await eventually(() => expect(existsSync(ballast)).toBe(true));
}, 300_000);

test('what finds no room while it runs is not acknowledged, and is written once there is room', async () => {
  const { cluster, client, folder, restart, problem } = await startCramped(1, 1);
  const log = client.log('events');
  await log.append('first');
  expect(() => writeFileSync(join(folder, 'other'), Buffer.alloc(DISK_MIB * MIB))).toThrow(/ENOSPC/);
  const tooLarge = log.append(Buffer.alloc(1_200_000), { timeoutMs: 120_000 });
  // By whether it sees the want of room before it writes, it declines to vote or stops.
  await eventually(async () => expect(await problem()).toMatch(/nearly filled its disk|cannot be reached/));
  expect((await connect(cluster).log('events').info({ stale: true })).nextOffset).toBe(1);

  rmSync(join(folder, 'other'));
  await restart();
  expect(await tooLarge).toBe(1);
}, 300_000);
