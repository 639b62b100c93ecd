import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { collect, connect } from '../support/client.js';
import { freePorts, startCluster, temporaryFolder } from '../support/cluster.js';

test('a backup of a cluster with an acceptor down brings everything back in a new one', async () => {
  const file = join(temporaryFolder(), 'all.synod');
  const old = await startCluster({ proposers: 1, learners: 1 });
  const before = connect(old);
  const lease = await before.lease(600);
  const large = Buffer.alloc(1_500_000, 'x');
  await before.put('leased', 'v', { lease: lease.id });
  await before.put('large', large);
  const { revision } = await before.put('k', 'first');
  await before.put('k', 'second');
  await before.log('events').appendAll(['a', 'b', 'c']);
  await before.log('events').trim(1);
  await before.register('decision').write('commit');
  await old.kill('acceptor-2');
  const saved = await synod(['backup', file, '--json'], old);
  expect(JSON.parse(saved.stdout), saved.stderr).toMatchObject({ revision: revision + 1, leases: 1, logs: 1 });
  expect(statSync(file).mode & 0o077).toBe(0);
  expect(await synod(['restore', file], old)).toMatchObject({ code: 3, stderr: expect.stringContaining('not empty') });

  await before.put('later', 'v');
  await old.kill('acceptor-1');
  expect(await synod(['backup', file], old)).toMatchObject({ code: 2, stderr: expect.stringContaining('--force') });
  const salvaged = await synod(['backup', `${file}.stale`, '--stale', '--json'], old);
  expect(JSON.parse(salvaged.stdout).revision).toBe(revision + 2);
  before.close();
  await old.stop('SIGKILL');

  const fresh = await startCluster({ acceptors: 1, proposers: 1 });
  expect(await synod(['restore', file], fresh)).toMatchObject({ code: 0, stdout: expect.stringContaining('keys: 3') });
  const after = connect({ endpoints: [fresh.endpoints[1]] });
  expect((await after.get('large'))?.value.equals(large)).toBe(true);
  expect((await after.get('k', { revision }))?.text).toBe('first');
  expect(await after.log('events').append('d')).toBe(3);
  expect((await collect(after.log('events').entries())).map(({ text }) => text)).toEqual(['b', 'c', 'd']);
  expect((await after.register('decision').write('abort')).text).toBe('commit');
  await after.revokeLease(lease.id);
  expect(await after.get('leased')).toBeUndefined();

  const bytes = readFileSync(file);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(file, bytes);
  const checked = await synod(['restore', file, '--check']);
  expect(checked).toMatchObject({ code: 3, stderr: expect.stringContaining('is damaged') });
});

test('a backup that fails says why and leaves no file', async () => {
  const folder = temporaryFolder();
  const failed = await synod(['backup', join(folder, 'b')], { endpoints: [`127.0.0.1:${await freePorts()}`] });
  expect(failed).toMatchObject({ code: 3, stderr: expect.stringContaining('connection refused') });
  expect(readdirSync(folder)).toEqual([]);
});
