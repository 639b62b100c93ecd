import { readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { NO_OP } from '../../lib/paxos/types.js';
import { temporaryFolder } from '../../test/support/cluster.js';
import { blankState } from './core/disk.js';
import { scan } from './scan.js';
import { AcceptorStore } from './store.js';

const ballot = { round: 3, incarnation: 2 ** 52, step: 1 };
const vote = (slot, text = 'value') => ({
  slot,
  ballot,
  fast: false,
  valueId: 'id',
  value: { ...NO_OP, id: 'id', payload: Buffer.from(text) },
});
const open = (folder, name = 'a0', onSync = () => {}) => new AcceptorStore(folder, name, onSync);

/** A closed store with three votes and a register. */
function filledFolder() {
  const folder = temporaryFolder();
  const store = open(folder);
  for (const slot of [1, 2, 3]) store.putVote({ epoch: 1, vote: vote(slot) });
  store.putRegister({ name: 'r', promised: ballot, vote: vote(0) });
  store.putState({ ...store.state(), promised: ballot });
  store.sync();
  store.close();
  return folder;
}

function alter(folder, sql) {
  const db = new Database(join(folder, 'acceptor.db'));
  db.exec(sql);
  db.close();
}

test('what was synced comes back, in one commit, and what was not does not', () => {
  const folder = filledFolder();
  let syncs = 0;
  const store = open(folder, 'a0', () => syncs++);
  const { diskId } = store.state();
  store.putVote({ epoch: 2, vote: vote(2, 'a longer value') });
  store.dropVotes(0, 1);
  store.putRegister({ name: 'r', promised: ballot });
  store.sync();
  store.sync();
  const sizes = [store.voteBytes, store.registerBytes];
  store.putVote({ epoch: 2, vote: vote(4) });
  store.close();

  const again = open(folder);
  expect(syncs).toBe(1);
  expect(again.state()).toMatchObject({ diskId, promised: ballot });
  expect([...again.votesFrom(0)]).toMatchObject([
    { epoch: 2, vote: vote(2, 'a longer value') },
    { epoch: 1, vote: vote(3) },
  ]);
  expect([again.voteBytes, again.registerBytes]).toEqual(sizes);
  again.close();
});

test.each([
  ["UPDATE votes SET body = body || x'00' WHERE slot = 2", /vote in slot 2 fails its checksum/],
  ['UPDATE votes SET epoch = 5 WHERE slot = 2', /vote in slot 2 fails its checksum/],
  ['UPDATE votes SET slot = 9 WHERE slot = 2', /vote in slot 9 is out of place/],
  ['UPDATE registers SET checksum = 0', /register fails its checksum/],
  ["UPDATE registers SET name = x'71'", /register is out of place/],
  ['UPDATE state SET checksum = 0', /promise fails its checksum/],
  ['DELETE FROM state', /promise is missing/],
  ['PRAGMA user_version = 3', /format version 3 .* run a newer Synod/],
  ['PRAGMA application_id = 7', /not a Synod acceptor file/],
])('after %s the store does not open', (sql, reason) => {
  const folder = filledFolder();
  alter(folder, sql);
  expect(() => open(folder)).toThrow(reason);
});

test.each([
  ['a header that is overwritten', (bytes) => bytes.fill(7, 0, 100)],
  ['a schema that is overwritten', (bytes) => bytes.fill(7, 100, 4096)],
  [
    'a table that has lost its name',
    (bytes) => Buffer.from(bytes.toString('latin1').replaceAll('votes', 'motes'), 'latin1'),
  ],
  ['half of its length', (bytes) => bytes.subarray(0, bytes.length / 2)],
])('a file with %s is named as damaged, with the next step', (_, spoil) => {
  const folder = filledFolder();
  const path = join(folder, 'acceptor.db');
  writeFileSync(path, spoil(readFileSync(path)));
  expect(() => open(folder)).toThrow(/acceptor.db is damaged: .*Move the data folder aside/);
});

test("another acceptor's folder is refused, and stays usable", () => {
  const folder = filledFolder();
  expect(() => open(folder, 'a1')).toThrow(/belongs to the acceptor a0, not a1/);
  open(folder).close();
});

test.each([
  ["UPDATE votes SET body = body || x'00' WHERE slot = 20", /vote in slot 20 fails its checksum/],
  ["UPDATE registers SET checksum = 0 WHERE name = CAST('r19' AS BLOB)", /register fails its checksum/],
  ['UPDATE state SET checksum = 0', /promise fails its checksum/],
])('the scan of a running acceptor finds %s', (sql, reason) => {
  const store = open(temporaryFolder());
  for (let slot = 1; slot <= 20; slot++) {
    store.putVote({ epoch: 1, vote: vote(slot, 'x'.repeat(100_000)) });
    store.putRegister({ name: `r${slot}`, promised: ballot, vote: vote(0, 'x'.repeat(100_000)) });
  }
  store.sync();
  expect([...scan(store)].length).toBeGreaterThan(10);
  store.db.exec(sql);
  expect(() => [...scan(store)]).toThrow(reason);
  store.close();
});

test('a disk that is set aside stays whole in another file, each time, and the new one goes on counting', () => {
  const folder = filledFolder();
  const store = open(folder);
  const { diskId } = store.state();
  const { commits } = store;
  const places = [1, 2].map(() => store.setAside(blankState('a0', diskId)));
  expect(places).toEqual([1, 2].map((number) => join(folder, `acceptor.replaced-${number}.db`)));
  store.close();
  const fresh = open(folder);
  expect([fresh.highestVotedSlot(), fresh.register('r'), fresh.commits]).toEqual([0, undefined, commits + 2]);
  fresh.close();

  renameSync(places[0], join(folder, 'acceptor.db'));
  const old = open(folder);
  expect([old.highestVotedSlot(), old.register('r')?.name]).toEqual([3, 'r']);
  old.close();
});

test('a file that was made unable to shrink, as by the first release, keeps its votes and gives space back', () => {
  const folder = filledFolder();
  alter(folder, 'PRAGMA auto_vacuum = 0; VACUUM');
  const store = open(folder);
  expect([store.vote(3).vote, store.register('r').name]).toMatchObject([vote(3), 'r']);
  for (let slot = 4; slot <= 40; slot++) store.putVote({ epoch: 1, vote: vote(slot, 'x'.repeat(2 ** 20)) });
  store.sync();
  store.dropVotes(0, 39);
  store.sync();
  while (store.space.tidy());
  expect(statSync(join(folder, 'acceptor.db')).size).toBeLessThan(2 ** 21);
  store.close();
  const again = open(folder);
  expect(again.vote(40).vote.value.payload).toHaveLength(2 ** 20);
  again.close();
});
