import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { LEVEL } from '../../lib/peer/levels.js';
import { synod } from './cli.js';
import { connect } from './client.js';
import { createCluster, SMALL, startCluster } from './cluster.js';
import { eventually } from './writer.js';

/** Holds a folder for each format. That of a released format is never changed. */
export const FIXTURES = 'test/fixtures';
export const SQLITE_VERSION_AT = 60;
export const FILES = { 'acceptor-0': 'acceptor.db', 'learner-0': 'learner.db' };
const BINARY = Buffer.of(0, 255, 10, 128);
const YEAR_SECONDS = 365 * 86_400;

/** Leaves a learner that is behind its acceptor, so that opening them also replays stored log entries. */
export async function writeFixture(folder) {
  const cluster = await startCluster(SMALL);
  const client = connect(cluster);
  const fill = async (part) => {
    const lease = await client.lease(1_000_000, { keepAlive: false });
    await client.put(`${part}/key`, 'first');
    await client.put(`${part}/key`, BINARY, { lease });
    await client.put(`${part}/gone`, 'soon');
    await client.delete(`${part}/gone`);
    await client.log(part).setRetention({ maxEntries: 100, maxAgeSeconds: YEAR_SECONDS });
    await client.log(part).appendAll(['a', 'b', 'c']);
    await client.log(part).trim(1);
    await client.register(part).write('decided');
    await client.users.add(part, 'secret');
    await client.roles.add(part);
    await client.roles.grant(part, 'read', { logs: part });
    await client.users.grant(part, part);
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

/** What format 1 cannot hold. This turns authentication on, to try the password. */
async function expectAgeAndUser(cluster, part) {
  const client = connect(cluster);
  expect((await client.log(part).info()).retention.maxAgeSeconds).toBe(YEAR_SECONDS);
  await client.users.add('root', 'other');
  await client.users.grant('root', 'root');
  await client.auth.enable();
  const user = connect(cluster, { user: part, password: 'secret' });
  expect(await user.log(part).read()).toHaveLength(2);
  await expect(user.log(part).append('d')).rejects.toMatchObject({ code: 'denied' });
}

/** A cluster on the files of a fixture. Nothing runs yet. */
export async function unpack(folder) {
  const cluster = await createCluster(SMALL);
  for (const [name, file] of Object.entries(FILES)) {
    mkdirSync(cluster.process(name).data);
    writeFileSync(join(cluster.process(name).data, file), gunzipSync(readFileSync(join(folder, `${file}.gz`))));
  }
  return cluster;
}

/** The format version in the header of each database. */
export function versionsIn(folder) {
  const userVersion = (file) => gunzipSync(readFileSync(join(folder, `${file}.gz`))).readUInt32BE(SQLITE_VERSION_AT);
  return Object.values(FILES).map(userVersion);
}

export async function expectToOpen(folder) {
  const cluster = await unpack(folder);
  await cluster.start();
  const client = connect(cluster);
  await expectPart(client, 'early', 2);
  await expectPart(client, 'late', 6);
  // The backup began the second epoch, and each rise of the level begins another.
  const epoch = 2 + LEVEL - versionsIn(folder)[0];
  await eventually(async () => expect(await client.status()).toMatchObject({ epoch, level: LEVEL, mode: 'classic' }));

  const fresh = await startCluster(SMALL);
  expect((await synod(['restore', join(folder, 'backup.synod')], fresh)).code).toBe(0);
  await expectPart(connect(fresh), 'early', 2);
  if (versionsIn(folder)[0] === 1) return;
  await expectAgeAndUser(cluster, 'late');
  await expectAgeAndUser(fresh, 'early');
}
