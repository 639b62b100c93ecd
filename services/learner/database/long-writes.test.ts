import { describe, expect, test, vi } from 'vitest';
import { commandCodec } from '../../../lib/public/commands.js';
import { WireWriter } from '../../../lib/public/wire-writer.js';
import { applySlot, checkpoint, openState, restart } from '../../../test/support/local-learner.js';
import { ALL, applyInSlices, fill, keyOf, openSliced, readNow } from '../../../test/support/slices.js';
import { finish } from '../core/work.js';
import { addPart, copyContents } from './copies/parts.js';
import type { Database } from './database.js';

const COUNT = 5000;
const SLICE = 1000;
const CACHE = 100_000;
const WANTED = { clusterId: 'c', leastSlot: 1 };
const ENDLESS = { key: ALL.key, range_end: Buffer.from([0]) };
/** It fails when it has deleted every key. */
const UNDONE = {
  txn: { success: [{ request_delete_range: ENDLESS }, { request_put: { key: keyOf(1, 200), ignore_value: true } }] },
};

/** The keys are long, so that their deletions fill many times the cache. */
function filled(sliceUnits = SLICE, level = 2, count = COUNT) {
  const state = openSliced(sliceUnits, { cacheBytes: CACHE, level });
  applySlot(state, { lease_grant: { ID: 1, TTL: 9 } });
  fill(state, count, (number) => ({ key: keyOf(number, 200), lease: 1 }));
  checkpoint(state);
  return state;
}

const countOf = (state: Database) => Number(readNow(state, { range: { ...ALL, count_only: true } }).range.count);
const summary = (state: Database) => [state.contents.totals, countOf(state), state.contents.leases.get(1n)?.keys.size];

describe.each([
  ['deleting a range', { delete_range: ALL }],
  ['revoking a lease', { lease_revoke: { ID: 1 } }],
])('%s', (_name, command) => {
  test('takes many short slices, shows nothing before the last, and keeps little unsaved', () => {
    const state = filled();
    const { contents } = state;
    const { totals } = contents;
    let announced = 0;
    let staged = 0;
    state.on('keys', () => announced++);
    const { pauses } = applyInSlices(state, command, () => {
      expect([contents.totals, countOf(state), announced, state.snapshot(WANTED)]).toEqual([
        totals,
        COUNT,
        0,
        undefined,
      ]);
      expect(contents.keys.history.staged - staged).toBeLessThan(SLICE / 4);
      expect(contents.unsavedBytes).toBeLessThan(2 * CACHE);
      staged = contents.keys.history.staged;
    });
    expect(pauses).toBeGreaterThan(20);
    expect([countOf(state), announced, countOf(restart(state))]).toEqual([0, 1, 0]);
  });

  test.each([1, 2])('has the same result and hash at level %i however it is sliced', (level) => {
    const [whole, sliced] = [1e9, 7].map((units) => {
      const state = filled(units, level, 300);
      return [applyInSlices(state, command).result, state.machine.position.hash, state.contents.totals];
    });
    expect(sliced).toEqual(whole);
  });
});

test('a crash amid a write leaves none of it, and the pages that were written ahead are swept', () => {
  const state = filled();
  const before = summary(state);
  const rows = ({ machine }: Database) => machine.disk.get('SELECT count(*) AS n FROM pages').n;
  const stored = rows(state);
  const crash = () => {
    if (rows(state) > stored + 20) throw new Error('crash');
  };
  expect(() => applyInSlices(state, { delete_range: ALL }, crash)).toThrow('crash');
  state.close();
  const again = openState(state.options);
  expect(summary(again)).toEqual(before);
  checkpoint(again);
  expect(rows(again)).toBe(stored);
});

test('a write that fails late is undone in slices, on the disk too', () => {
  const state = filled();
  const before = summary(state);
  let staged = 0;
  const { result } = applyInSlices(state, UNDONE, () => {
    expect(Math.abs(state.contents.keys.history.staged - staged)).toBeLessThan(SLICE / 4);
    staged = state.contents.keys.history.staged;
  });
  expect([result.error.message, summary(state)]).toEqual(['etcdserver: key not found', before]);
  applySlot(state, { put: { key: keyOf(COUNT) } });
  expect(countOf(restart(state))).toBe(COUNT + 1);
});

test('a backup that begins amid a write holds none of it', () => {
  const state = filled();
  const before = summary(state);
  let copy: ReturnType<typeof copyContents>;
  applyInSlices(state, { lease_revoke: { ID: 1 } }, () => {
    if (state.contents.keys.history.staged > COUNT / 2) copy ??= copyContents(state.contents);
  });
  const target = openState();
  for (const part of copy.parts) addPart(target.contents, part);
  expect(summary(target)).toEqual(before);
});

test.each([1, 2])('at level %i a deletion whose result is too large is refused before it deletes or reads', (level) => {
  const state = openSliced(SLICE, { level });
  fill(state, 17, () => ({ value: Buffer.alloc(2 ** 20) }));
  const { keys } = state.contents;
  const [deletions, reads] = [vi.spyOn(keys, 'delete'), vi.spyOn(keys, 'keyValue')];
  expect(applySlot(state, { delete_range: { ...ALL, prev_kv: true } })[0].error.message).toContain('would be larger');
  expect([deletions.mock.calls.length, reads.mock.calls.length]).toEqual([0, 1]);
});

test("a long result that nobody asks for is never read, and lets go of the store's history", async () => {
  const state = openSliced(SLICE);
  fill(state, 20, () => ({ value: Buffer.alloc(300_000) }));
  const { keys } = state.contents;
  const reads = vi.spyOn(keys, 'keyValue');
  const results = new WireWriter();
  finish(state.apply(commandCodec.encode({ delete_range: { ...ALL, prev_kv: true } }), 2, results, true), state.pace);
  state.endSlot(2);
  applySlot(state, { compact: { revision: keys.revision } });
  expect([results.length < 10, reads.mock.calls.length, keys.history.needsPruning]).toEqual([true, 1, false]);
  await expect.poll(() => keys.history.needsPruning).toBe(true);
});

test('a checkpoint after a large compaction frees a little, and a job the rest', async () => {
  const state = filled();
  const { history, pages } = state.contents.keys;
  applySlot(state, { delete_range: ALL }, { put: { key: keyOf(0) } }, { compact: { revision: COUNT + 3 } });
  checkpoint(state);
  expect(history.length).toBeGreaterThan(COUNT);
  await expect.poll(() => state.contents.needsTidying(), { timeout: 20_000 }).toBe(false);
  expect([history.length, pages.usedBytes < 100, countOf(restart(state))]).toEqual([1, true, 1]);
});

test('a transaction that would hold up the log with its reads is refused before it gets there', () => {
  const state = openSliced(SLICE);
  fill(state, COUNT);
  const sorted = { request_range: { ...ALL, limit: 1, sort_target: 'MOD', sort_order: 'ASCEND' } };
  const screen = (step: object, count: number) => () => {
    const nested = { request_txn: { success: Array(60).fill(step) } };
    state.screen(
      commandCodec.encode({ txn: { success: [{ request_put: { key: ALL.key } }, ...Array(count).fill(nested)] } }),
    );
  };
  expect(screen(sorted, 60)).toThrow('would look at');
  expect(screen({ request_txn: { compare: [ALL] } }, 60)).toThrow('would look at');
  expect(screen(sorted, 1)).not.toThrow();
  expect(screen({ request_range: { ...ALL, limit: 10 } }, 60)).not.toThrow();
});

test('no command is applied to what stands in for a state that was set aside', () => {
  const state = openSliced(SLICE);
  state.machine.setAside();
  expect(() => state.apply(commandCodec.encode({ range: ALL }), 1, new WireWriter())).toThrow('could not be loaded');
});

test("ending a large lease deletes its keys in order, without going through everybody else's", () => {
  const state = openSliced(SLICE);
  applySlot(state, { lease_grant: { ID: 1, TTL: 9 } });
  const [own, all] = [4200, 42_000];
  fill(state, all, (number) => ({ key: keyOf((number * 7919) % all), lease: number < own ? 1 : 0 }));
  const { keys, leases } = state.contents;
  const expected = [...leases.get(1n).keys].sort();
  const [scans, deleted] = [vi.spyOn(keys.index, 'scan'), []];
  const remove = keys.delete.bind(keys);
  keys.delete = (version) => deleted.push(version.key) && remove(version);
  expect(applyInSlices(state, { lease_revoke: { ID: 1 } }).pauses).toBeGreaterThan(20);
  expect([scans.mock.calls.length, keys.size, deleted]).toEqual([0, all - own, expected]);
});
