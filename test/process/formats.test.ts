import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { createCluster, SMALL, startCluster, temporaryFolder } from '../support/cluster.js';

// Each folder was written by a release, and is never changed. To add one for a new format, run this file with
// SAVE_FIXTURE set to the new folder.
const FIXTURES = 'test/fixtures';
const FILES = { 'acceptor-0': 'acceptor.db', 'learner-0': 'learner.db' };
const BINARY = Buffer.of(0, 255, 10, 128);

/** Leaves a learner that is behind its acceptor, so that opening them also replays stored log entries. */
async function writeFixture(folder) {
  const cluster = await startCluster(SMALL);
  const client = connect(cluster);
  const fill = async (part) => {
    const lease = await client.lease(1_000_000, { keepAlive: false });
    await client.put(`${part}/key`, 'first');
    await client.put(`${part}/key`, BINARY, { lease });
    await client.put(`${part}/gone`, 'soon');
    await client.delete(`${part}/gone`);
    await client.log(part).setRetention({ maxEntries: 100 });
    await client.log(part).appendAll(['a', 'b', 'c']);
    await client.log(part).trim(1);
    await client.register(part).write('decided');
  };
  const save = (name) =>
    writeFileSync(
      join(folder, `${FILES[name]}.gz`),
      gzipSync(readFileSync(join(cluster.process(name).data, FILES[name]))),
    );
  await client.setMode('classic');
  await fill('early');
  expect((await synod(['backup', join(folder, 'backup.synod')], cluster)).code).toBe(0);
  await cluster.kill('learner-0', 'SIGTERM');
  save('learner-0');
  cluster.launch('learner-0');
  await fill('late');
  await cluster.stop();
  save('acceptor-0');
}

async function expectPart(client, part, revision) {
  const entry = await client.get(`${part}/key`);
  expect(entry).toMatchObject({ value: BINARY, createRevision: revision, modRevision: revision + 1, version: 2 });
  expect((await client.get(`${part}/key`, { revision }))?.text).toBe('first');
  expect(await client.get(`${part}/gone`)).toBeUndefined();
  expect((await client.log(part).read()).map(({ offset, text }) => offset + text)).toEqual(['1b', '2c']);
  expect((await client.log(part).info()).retention.maxEntries).toBe(100);
  expect((await client.register(part).write('other')).text).toBe('decided');
  expect(await client.revokeLease(entry.lease)).toBe(true);
  expect(await client.get(`${part}/key`)).toBeUndefined();
}

async function expectToOpen(folder) {
  const cluster = await createCluster(SMALL);
  for (const [name, file] of Object.entries(FILES)) {
    mkdirSync(cluster.process(name).data);
    writeFileSync(join(cluster.process(name).data, file), gunzipSync(readFileSync(join(folder, `${file}.gz`))));
  }
  await cluster.start();
  const client = connect(cluster);
  await expectPart(client, 'early', 2);
  await expectPart(client, 'late', 6);
  expect(await client.status()).toMatchObject({ epoch: 2, mode: 'classic' });

  const fresh = await startCluster(SMALL);
  expect((await synod(['restore', join(folder, 'backup.synod')], fresh)).code).toBe(0);
  await expectPart(connect(fresh), 'early', 2);
}

test('the files that this version writes open whole', async () => {
  const folder = temporaryFolder();
  await writeFixture(folder);
  await expectToOpen(folder);
  if (process.env.SAVE_FIXTURE)
    cpSync(folder, process.env.SAVE_FIXTURE, { recursive: true, force: false, errorOnExist: true });
});

test.each(readdirSync(FIXTURES))('the files in %s open whole', (name) => expectToOpen(join(FIXTURES, name)));
