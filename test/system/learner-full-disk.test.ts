import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import type { Database } from '../../services/learner/database/database.js';
import { hashKeys } from '../../services/learner/database/keys/key-hash.js';
import { connect } from '../support/client.js';
import { createCluster, SMALL, temporaryFolder } from '../support/cluster.js';
import { mountSmall } from '../support/disks.js';
import { applySlot, checkpoint, openState, restart } from '../support/local-learner.js';

const PATIENT = { timeout: 30_000, interval: 50 };
const VALUE = Buffer.alloc(100_000, 'v');

/** A cluster whose one learner has little room. */
async function startCramped() {
  const cluster = await createCluster(SMALL);
  const folder = cluster.process('learner-0').data;
  mountSmall(folder);
  onTestFinished(() => cluster.stop('SIGKILL'));
  await cluster.start();
  await cluster.waitUntilReady();
  const client = connect(cluster);
  const alarms = async () => (await client.status()).alarms.map(({ kind, learner }) => `${kind} ${learner}`);
  const restart = async () => {
    await cluster.restart('learner-0');
    await cluster.waitUntilReady();
  };
  return { client, folder, alarms, restart };
}

test.each([1, 40])(
  'a disk filled by %i writers refuses more, serves reads, and recovers after a trim',
  async (writers) => {
    const { client, alarms, restart } = await startCramped();
    const log = client.log('bulk');
    await client.put('k', 'v');
    let acknowledged = 0;
    const writeUntilRefused = async () => {
      for (; acknowledged < 3000; acknowledged++) await log.append(VALUE);
    };
    const outcomes = await Promise.allSettled(Array.from({ length: writers }, writeUntilRefused));
    for (const outcome of outcomes) {
      expect(outcome).toMatchObject({ reason: { code: 'no-space', outcome: 'not-applied' } });
    }
    expect(await alarms()).toEqual(['no-space learner-0']);
    await expect(client.put('k', 'other')).rejects.toMatchObject({ code: 'no-space' });
    expect((await client.get('k'))?.text).toBe('v');
    expect((await log.info()).nextOffset).toBe(acknowledged);

    await log.trim(acknowledged - 1);
    await expect.poll(alarms, PATIENT).toEqual([]);
    expect(await log.append('more')).toBe(acknowledged);
    await restart();
    expect((await log.read()).map(({ value }) => value.length)).toEqual([VALUE.length, 4]);
  },
);

test('a disk that something else filled to the last byte loses nothing, and recovers when there is room', async () => {
  const { client, folder, alarms, restart } = await startCramped();
  await Promise.all([client.put('kept', VALUE), client.put('doomed', VALUE)]);
  const filler = join(folder, 'filler');
  expect(() => writeFileSync(filler, Buffer.alloc(33 * 1024 * 1024))).toThrow('ENOSPC');
  await expect.poll(alarms, PATIENT).toEqual(['no-space learner-0']);
  await expect(client.put('new', 'v')).rejects.toMatchObject({ code: 'no-space' });
  expect((await client.delete('doomed')).deleted).toBe(1);
  expect((await client.get('kept'))?.value.length).toBe(VALUE.length);

  rmSync(filler);
  await expect.poll(alarms, PATIENT).toEqual([]);
  await client.put('new', 'v');
  await restart();
  expect((await client.range({ prefix: '' })).count).toBe(2);
});

// Writes through other learners are applied whatever the alarm says.
test.each([1, 7, 30, 60, 120, 200, 400])(
  'a disk overrun by %i values a checkpoint can still store a trim',
  async (count) => {
    const folder = temporaryFolder();
    mountSmall(folder);
    const state = openState({ folder });
    let appended = 0;
    do {
      applySlot(state, ...Array(count).fill({ append: { log: 'bulk', values: [VALUE] } }));
      appended += count;
    } while (checkpoint(state));
    applySlot(state, { trim: { log: 'bulk', before_offset: appended - 1 } });
    expect(checkpoint(state)).toBe(true);
    await expect.poll(() => state.alarms(), PATIENT).toEqual([]);
  },
);

const named = (prefix: string, number: number, bytes = 0) => Buffer.from(`${prefix}${1e6 + number}`.padEnd(bytes));
const under = (prefix: string) => ({ key: Buffer.from(prefix), range_end: Buffer.from(`${prefix}~`) });
const SMALL_VALUE = VALUE.subarray(0, 2000);

/** Each makes the puts of one slot. Keys under `keep` stay, and those under `drop` are deleted in the end. */
const FILLINGS = {
  'one small old key': (slot: number) => [{ key: named(slot === 0 ? 'keep' : 'drop', slot), value: VALUE }],
  'old keys that take most of it': (slot: number) => [{ key: named(slot < 220 ? 'keep' : 'drop', slot), value: VALUE }],
  'keys whose deletions take a third as much': (slot: number) =>
    Array.from({ length: 25 }, (_, at) => ({
      key: named(slot === 0 ? 'keep' : 'drop', slot * 25 + at, 1000),
      value: SMALL_VALUE,
    })),
  'kept keys on every page': (slot: number) =>
    Array.from({ length: 50 }, (_, at) => ({
      key: named(at % 5 === 0 && slot < 290 ? 'keep' : 'drop', slot * 50 + at),
      value: SMALL_VALUE,
    })),
};

async function deleteAndCompact(state: Database) {
  const { deleted } = applySlot(state, { delete_range: under('drop') })[0].delete_range;
  checkpoint(state);
  applySlot(state, { compact: { revision: state.contents.keys.revision } });
  const { size } = state.contents.keys;
  await expect.poll(() => checkpoint(state) && state.alarms(), PATIENT).toEqual([]);
  const hash = await hashKeys(state, 0);
  const again = restart(state);
  expect([Number(deleted) > 0, again.contents.keys.size, await hashKeys(again, 0)]).toEqual([true, size, hash]);
}

test.each(Object.entries(FILLINGS))('a disk overrun by keys has a way out, with %s', async (_name, putsOf) => {
  const folder = temporaryFolder();
  mountSmall(folder);
  const state = openState({ folder });
  for (let slot = 0; slot < 360; slot++) {
    applySlot(state, ...putsOf(slot).map((put) => ({ put })));
    if (slot % 4 === 0) checkpoint(state);
  }
  expect(checkpoint(state)).toBe(false);
  await deleteAndCompact(state);
});

test('the alarm comes while there is still room to delete every key, however long', async () => {
  const folder = temporaryFolder();
  mountSmall(folder);
  const state = openState({ folder });
  applySlot(state, { put: { key: named('keep', 0) } });
  for (let number = 0; state.alarms().length === 0; checkpoint(state)) {
    applySlot(state, ...Array.from({ length: 100 }, () => ({ put: { key: named('drop', number++, 3000) } })));
  }
  await deleteAndCompact(state);
});
