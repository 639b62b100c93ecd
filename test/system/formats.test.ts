import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { temporaryFolder } from '../support/cluster.js';
import {
  expectToOpen,
  FILES,
  FIXTURES,
  SQLITE_VERSION_AT,
  unpack,
  versionsIn,
  writeFixture,
} from '../support/fixtures.js';
import { eventually } from '../support/writer.js';

/** The format that this version writes. */
const FORMAT = 2;
const BACKUP_VERSION_AT = 8;
const FIXTURE = join(FIXTURES, `format-${FORMAT}`);

// `npm run generate:fixture` runs this with SAVE_FIXTURE set. That is for a format that has not been released.
test('the files that this version writes open whole', async () => {
  const folder = temporaryFolder();
  await writeFixture(folder);
  expect(versionsIn(folder)).toEqual([FORMAT, FORMAT]);
  await expectToOpen(folder);
  if (process.env.SAVE_FIXTURE) cpSync(folder, FIXTURE, { recursive: true });
  expect(readdirSync(FIXTURE)).toEqual(readdirSync(folder));
});

function withNewerVersion(from, to, offset) {
  const bytes = readFileSync(from);
  bytes.writeUInt32BE(FORMAT + 1, offset);
  writeFileSync(to, bytes);
  return bytes;
}

test('files of a newer format are refused, and left as they are', async () => {
  const refusal = new RegExp(`format version ${FORMAT + 1}.*newer`);
  const cluster = await unpack(FIXTURE);
  await cluster.start([]);
  for (const [name, file] of Object.entries(FILES)) {
    const service = cluster.process(name);
    const path = join(service.data, file);
    const bytes = withNewerVersion(path, path, SQLITE_VERSION_AT);
    cluster.launch(name);
    await eventually(() => expect(service.running).toBe(false));
    expect(service.logTail(1)).toMatch(refusal);
    expect(readFileSync(path).equals(bytes)).toBe(true);
  }
  const backup = join(temporaryFolder(), 'backup.synod');
  withNewerVersion(join(FIXTURE, 'backup.synod'), backup, BACKUP_VERSION_AT);
  const checked = await synod(['restore', '--check', backup]);
  expect(checked.code).not.toBe(0);
  expect(checked.stderr).toMatch(refusal);
});
