import fc from 'fast-check';
import { expect, test } from 'vitest';
import { applySlot, checkpoint, openState, restart } from '../../../../test/support/local-learner.js';
import { addPart, copyContents } from '../copies/parts.js';
import type { Database } from '../database.js';
import { hashKeys } from './key-hash.js';
import { versionAt } from './version.js';

const changesFrom = ({ history }, revision: number) => {
  const first = history.positionOf(revision);
  return Array.from({ length: history.end - first }, (_, step) => history.at(first + step));
};

const ALL = { key: Buffer.from([0]), range_end: Buffer.from([0]) };
const keyOf = (number: number) => Buffer.from(`k${String(number).padStart(4, '0')}`);
const valueAt = (revision: number, size: number) => Buffer.alloc(size, revision % 251);

/** Every revision in full: the slow, plain way to have a history. */
class Model {
  readonly revisions = [new Map(), new Map()];
  compacted = 1;

  get revision() {
    return this.revisions.length - 1;
  }

  write(puts: number[], size: number, deleteFrom = 0, deleteTo = 0) {
    const revision = this.revision + 1;
    const keys = new Map(this.revisions[this.revision]);
    let changed = puts.length > 0;
    for (let key = deleteFrom; key < deleteTo; key++) changed = keys.delete(key) || changed;
    for (const key of puts) {
      const old = keys.get(key);
      keys.set(key, { created: old?.created ?? revision, revision, version: (old?.version ?? 0) + 1, size });
    }
    if (changed) this.revisions.push(keys);
  }

  read(revision: number) {
    return [...this.revisions[revision]]
      .sort(([a], [b]) => a - b)
      .map(([key, at]) => `${keyOf(key)} ${at.created} ${at.revision} ${at.version} ${at.size} ${at.revision % 251}`);
  }
}

function expectSame(state: Database, model: Model, revision: number) {
  const [all, page] = applySlot(state, { range: { ...ALL, revision } }, { range: { ...ALL, revision, limit: 1 } });
  const found = all.range?.kvs.map(
    (kv) => `${kv.key} ${kv.create_revision} ${kv.mod_revision} ${kv.version} ${kv.value.length} ${kv.value.at(-1)}`,
  );
  expect(found).toEqual(model.read(revision));
  expect(page.range?.count).toBe(String(found?.length));
}

function copyOf(state: Database) {
  const target = openState(small());
  const copy = copyContents(state.contents);
  for (const part of copy.parts) addPart(target.contents, part);
  copy.release();
  state.close();
  return target;
}

/** So little cache that most reads go to the disk. */
const small = () => ({ cacheBytes: 40_000 });

const key = fc.oneof(fc.nat(8), fc.nat(900));
const size = fc.constantFrom(1, 40, 900, 20_000);
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ kind: fc.constant('put'), key, size }) },
  { weight: 4, arbitrary: fc.record({ kind: fc.constant('fill'), key, count: fc.integer({ min: 1, max: 128 }) }) },
  { weight: 3, arbitrary: fc.record({ kind: fc.constant('delete'), key, count: fc.constantFrom(1, 5, 400) }) },
  { weight: 1, arbitrary: fc.record({ kind: fc.constant('delete-and-put'), key }) },
  { weight: 3, arbitrary: fc.record({ kind: fc.constant('compact'), back: fc.constantFrom(0, 1, 5) }) },
  { weight: 4, arbitrary: fc.record({ kind: fc.constantFrom('checkpoint', 'checkpoint', 'restart', 'copy', 'read') }) },
);

test('agrees with a plain model through compaction, cleaning, restarts and copies', async () => {
  let cleaned = 0;
  const property = fc.asyncProperty(fc.array(step, { minLength: 60, maxLength: 120 }), async (steps) => {
    const model = new Model();
    let state = openState(small());
    // It never checkpoints, prunes or restarts, and must count the same bytes all the same.
    const twin = openState();
    const apply = (command) => {
      expect(applySlot(state, command)[0].error).toBeUndefined();
      applySlot(twin, command);
    };
    for (const { kind, key, size, count, back } of steps as Record<string, never>[]) {
      const put = (number, bytes) => ({ key: keyOf(number), value: valueAt(model.revision + 1, bytes) });
      if (kind === 'put') {
        apply({ put: put(key, size) });
        model.write([key], size);
      } else if (kind === 'fill') {
        const keys = Array.from({ length: count }, (_, at) => key + at);
        apply({ txn: { success: keys.map((each) => ({ request_put: put(each, 200) })) } });
        model.write(keys, 200);
      } else if (kind === 'delete') {
        apply({ delete_range: { key: keyOf(key), range_end: keyOf(key + count) } });
        model.write([], 0, key, key + count);
      } else if (kind === 'delete-and-put') {
        // The one way to change a key twice in a revision.
        const wipe = { request_delete_range: { ...ALL, key: keyOf(key) } };
        apply({ txn: { success: [wipe, { request_put: put(key, 9) }] } });
        model.write([key], 9, key, 2000);
      } else if (kind === 'compact' && model.revision - back > model.compacted) {
        model.compacted = model.revision - back;
        apply({ compact: { revision: model.compacted } });
      } else if (kind === 'checkpoint') checkpoint(state);
      else if (kind === 'restart') state = restart(state);
      else if (kind === 'copy') state = copyOf(state);
      else if (kind === 'read') expectSame(state, model, model.compacted);
      expect(state.contents.keyBytes).toBe(twin.contents.keyBytes);
    }
    state = restart(state);
    for (const revision of [model.compacted, model.revision]) expectSame(state, model, revision);
    const changes = ({ contents: { keys } }) => changesFrom(keys, model.compacted).map((c) => c.key + c.version);
    expect(changes(state)).toEqual(changes(twin));
    expect(await hashKeys(state, 0)).toBe(await hashKeys(twin, 0));
    if (state.machine.disk.get('SELECT 1 FROM pages WHERE id = 1') === undefined) cleaned++;
    state.close();
    twin.close();
  });
  await fc.assert(property, { seed: 1, numRuns: 16 });
  expect(cleaned).toBeGreaterThan(5);
});

test('under endless overwrites and deletions with compaction, the pages and the index level off', () => {
  const state = openState();
  const value = Buffer.alloc(1000);
  // Cold keys, which cleaning has to carry along.
  applySlot(state, ...Array.from({ length: 200 }, (_, at) => ({ put: { key: keyOf(at), value } })));
  const storedBytes = () => state.machine.disk.get<{ n: number }>('SELECT sum(length(data)) AS n FROM pages')?.n;
  for (let round = 0; round < 100; round++) {
    const passing = Buffer.from(`passing${round}`);
    const puts = Array.from({ length: 100 }, (_, at) => ({ put: { key: keyOf(1000 + at), value } }));
    applySlot(state, { put: { key: passing, value } }, { delete_range: { key: passing } }, ...puts);
    applySlot(state, { compact: { revision: state.contents.keys.revision } });
    checkpoint(state);
    expect(storedBytes()).toBeLessThan(2.5 * 300 * value.length);
  }
  expect(state.contents.keys.index.head('passing99')).toBeUndefined();
  expect(state.contents.keys.history.length).toBe(1);
  expect(restart(state).contents.keys.size).toBe(300);
});

test('events from the compacted revision on are kept, with what they replaced', () => {
  let state = openState();
  const key = keyOf(1);
  applySlot(state, { put: { key } }, { delete_range: { key } }, { put: { key } }, { put: { key } });
  applySlot(state, { compact: { revision: 3 } });
  state = restart(state);
  state.contents.tidy();
  const { keys } = state.contents;
  const events = changesFrom(keys, 3).map((c) => [
    c.modRevision,
    c.deleted,
    versionAt(c, c.modRevision - 1)?.modRevision,
  ]);
  expect(events).toEqual([
    [3, true, undefined],
    [4, false, undefined],
    [5, false, 4],
  ]);
  expect(changesFrom(keys, 4)).toHaveLength(2);
  expect(changesFrom(keys, 6)).toEqual([]);
});
