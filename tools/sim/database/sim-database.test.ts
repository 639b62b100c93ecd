import { expect, test } from 'vitest';
import { applySlot, checkpoint } from '../../../test/support/local-learner.js';
import { SimDatabase } from './sim-database.js';

const create = (name: string) => new SimDatabase(name, { now: () => 0, random: () => 0.5, after() {} });
const put = ({ database }: SimDatabase, key: string) => applySlot(database, { put: { key: Buffer.from(key) } });
const keysOf = ({ database }: SimDatabase) => [...'abc'].filter((key) => database.contents.keys.get(key)).join('');

test('a crash falls back to the last checkpoint that had room, and a copy of the disk to an earlier one', () => {
  const learner = create('l0');
  put(learner, 'a');
  checkpoint(learner.database);
  const copy = learner.copyDisk();
  put(learner, 'b');
  learner.isFull = true;
  expect(checkpoint(learner.database)).toBe(false);
  learner.isFull = false;
  expect(checkpoint(learner.database)).toBe(true);
  put(learner, 'c');
  learner.isFull = true;
  expect(checkpoint(learner.database)).toBe(false);
  learner.crash();
  expect(keysOf(learner)).toBe('ab');
  learner.restoreDisk(copy);
  expect(keysOf(learner)).toBe('a');
});

test("a snapshot holds the peer's last checkpoint, and outlasts a crash", () => {
  const [peer, learner] = [create('l0'), create('l1')];
  put(peer, 'a');
  checkpoint(peer.database);
  put(peer, 'b');
  expect(learner.installSnapshotOf(peer, { clusterId: 'c', leastSlot: 2 })).toBe(false);
  expect(learner.installSnapshotOf(peer, { clusterId: 'c', leastSlot: 1 })).toBe(true);
  learner.crash();
  expect([keysOf(learner), learner.storedSlot]).toEqual(['a', 1]);
});
