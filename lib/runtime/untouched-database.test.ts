import { copyFileSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../../test/support/cluster.js';
import { fingerprint } from '../../test/support/folders.js';
import { openDatabase } from './database.js';
import { openUntouched } from './untouched-database.js';

const FORMAT = {
  kind: 'sample',
  applicationId: 7,
  version: 1,
  pageSizeBytes: 4096,
  create: (db) => db.exec("CREATE TABLE t (name TEXT, data BLOB); INSERT INTO t VALUES ('in the file', '')"),
};

/** The files as a kill leaves them, with one transaction of several frames in the log. */
function killed() {
  const source = join(temporaryFolder(), 'a.db');
  const db = openDatabase(source, FORMAT);
  db.exec("INSERT INTO t VALUES ('in the log', zeroblob(10000))");
  const folder = temporaryFolder();
  // These signs mean something in a URI.
  const path = join(folder, 'a?b#c%20 d.db');
  for (const suffix of ['', '-wal']) copyFileSync(source + suffix, path + suffix);
  db.close();
  return { folder, path };
}

function flip(path, at) {
  const bytes = readFileSync(path);
  bytes[at] ^= 1;
  writeFileSync(path, bytes);
}

it.each([
  ['whole', 2, () => undefined],
  ['empty', 1, (wal) => truncateSync(wal, 0)],
  ['only a header', 1, (wal) => truncateSync(wal, 32)],
  ['cut before its commit', 1, (wal) => truncateSync(wal, readFileSync(wal).length - 1)],
  ['damaged in its header', 1, (wal) => flip(wal, 14)],
  ['damaged in a frame', 1, (wal) => flip(wal, 5000)],
])('reads what is committed, and changes nothing, when the log is %s', (_, rows, spoil) => {
  const { folder, path } = killed();
  spoil(`${path}-wal`);
  const before = fingerprint(folder);
  const { db, close } = openUntouched(path, FORMAT);
  expect(db.prepare('SELECT name FROM t').pluck().all()).toEqual(['in the file', 'in the log'].slice(0, rows));
  close();
  expect(fingerprint(folder)).toEqual(before);
});

it('keeps a service out while it reads, and is kept out by one', () => {
  const { path } = killed();
  const { close } = openUntouched(path, FORMAT);
  expect(() => openDatabase(path, FORMAT)).toThrow('is in use');
  close();
  const db = openDatabase(path, FORMAT);
  expect(() => openUntouched(path, FORMAT)).toThrow('is in use by a running sample');
  db.close();
});

it('refuses a file of another kind, and an empty one, whose log it keeps', () => {
  const { folder, path } = killed();
  expect(() => openUntouched(path, { ...FORMAT, applicationId: 8 })).toThrow('not a Synod sample file');
  truncateSync(path, 0);
  const before = fingerprint(folder);
  expect(() => openUntouched(path, FORMAT)).toThrow('it is empty');
  expect(fingerprint(folder)).toEqual(before);
});
