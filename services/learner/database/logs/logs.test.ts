import fc from 'fast-check';
import { expect, test } from 'vitest';
import { applySlot, checkpoint, openState, restart } from '../../../../test/support/local-learner.js';
import type { Database } from '../database.js';

const append = (log: string, ...values: Buffer[]) => ({ append: { log, values } });
const storedChunks = (state: Database) => state.machine.disk.all('SELECT 1 FROM chunks').length;
const framed = (size: number) => size + (size < 128 ? 2 : size < 16_384 ? 3 : 4);

function readAll(state: Database, log: string) {
  const values: Buffer[] = [];
  for (let offset: number | undefined; ; ) {
    const page = applySlot(state, { read_log: { log, offset, limit: 17 } })[0].read_log;
    if (!page?.values.length) return values;
    values.push(...page.values);
    offset = Number(page.offset) + page.values.length;
  }
}

test('agrees with an array through trims, retention, deletion and restarts', () => {
  const sizes = fc.array(fc.constantFrom(0, 5, 300, 30_000, 70_000), { minLength: 1, maxLength: 6 });
  const retention = { entries: fc.constantFrom(0, 1, 20), bytes: fc.constantFrom(0, 1, 200_000) };
  const step = fc.oneof(
    { weight: 12, arbitrary: fc.record({ kind: fc.constant('append'), sizes }) },
    { weight: 2, arbitrary: fc.record({ kind: fc.constant('trim'), count: fc.nat(9) }) },
    { weight: 1, arbitrary: fc.record({ kind: fc.constant('retain'), ...retention }) },
    { weight: 5, arbitrary: fc.record({ kind: fc.constantFrom('checkpoint', 'checkpoint', 'restart', 'delete') }) },
  );
  const property = fc.property(fc.array(step, { minLength: 40, maxLength: 60 }), (steps) => {
    let state = openState();
    let [kept, first, limits] = [[] as Buffer[], 0, { entries: 0, bytes: 0 }];
    const size = () => kept.reduce((sum, value) => sum + framed(value.length), 0);
    const drop = (count: number) => (first += kept.splice(0, count).length);
    for (const step of steps) {
      if (step.kind === 'append') {
        const values = step.sizes.map((length, at) => Buffer.alloc(length, first + kept.length + at));
        expect(applySlot(state, append('a', ...values))[0].append?.offset).toBe(String(first + kept.length));
        kept.push(...values);
      } else if (step.kind === 'trim') {
        applySlot(state, { trim: { log: 'a', before_offset: drop(step.count) } });
      } else if (step.kind === 'retain') {
        limits = step;
        applySlot(state, {
          set_retention: { log: 'a', retention: { max_entries: step.entries, max_bytes: step.bytes } },
        });
      } else if (step.kind === 'delete') {
        applySlot(state, { delete_log: { log: 'a' } });
        [kept, first, limits] = [[], 0, { entries: 0, bytes: 0 }];
      } else if (step.kind === 'restart') state = restart(state);
      else checkpoint(state);
      while (kept.length > (limits.entries || Infinity) || (kept.length > 1 && size() > (limits.bytes || Infinity)))
        drop(1);
      const { info } = applySlot(state, { describe_log: { log: 'a' } })[0].describe_log ?? {};
      expect(info).toMatchObject({ first_offset: String(first), size_bytes: String(size()) });
    }
    const found = readAll(state, 'a');
    expect(found.length === kept.length && found.every((value, at) => value.equals(kept[at]))).toBe(true);
    state.close();
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test('a page stops at about a megabyte', () => {
  const state = openState();
  for (let round = 0; round < 3; round++) applySlot(state, append('a', ...Array(10).fill(Buffer.alloc(100_000))));
  expect(applySlot(state, { read_log: { log: 'a' } })[0].read_log?.values).toHaveLength(11);
});

test('trimmed entries leave the disk in bounded steps, also when no more slots come', async () => {
  const state = openState();
  for (let round = 0; round < 30; round++) applySlot(state, append('a', ...Array(10).fill(Buffer.alloc(40_000))));
  checkpoint(state);
  applySlot(state, { delete_log: { log: 'a' } });
  checkpoint(state);
  expect(storedChunks(state)).toBeGreaterThan(100);
  await expect.poll(() => storedChunks(state), { timeout: 20_000 }).toBe(0);
  expect(restart(state).contents.logs.bytes).toBe(0);
});

test('logs are listed by prefix, in pages', () => {
  const state = openState();
  applySlot(state, ...['b/2', 'c', 'b/1', 'a', 'b/3'].map((log) => append(log, Buffer.alloc(1))));
  const list = (after: string) => applySlot(state, { list_logs: { prefix: 'b/', after, limit: 2 } })[0].list_logs;
  expect(list('')).toMatchObject({ logs: [{ log: 'b/1' }, { log: 'b/2' }], more: true });
  expect(list('b/2')).toMatchObject({ logs: [{ log: 'b/3', next_offset: '1' }], more: false });
});

test('a full quota refuses appends, but not keys, until a trim', () => {
  const state = openState();
  const [, , refused, put, , accepted] = applySlot(
    state,
    { set_quotas: { key_bytes: 5000, log_bytes: 5000 } },
    append('a', Buffer.alloc(5000)),
    append('a', Buffer.alloc(1)),
    { put: { key: Buffer.from('k') } },
    { trim: { log: 'a', before_offset: 1 } },
    append('a', Buffer.alloc(1)),
  );
  expect(refused.error?.message).toContain('raise --log-quota');
  expect([put.kind, accepted.append?.offset]).toEqual(['put', '1']);
});

test.each([
  [append('', Buffer.alloc(1)), "the log's name is empty"],
  [append('é'.repeat(128), Buffer.alloc(1)), 'longer than 255 bytes'],
  [append('a'), 'at least one value'],
  [{ trim: { log: 'a', before_offset: '18446744073709551615' } }, 'its next offset is 0'],
  [{ append: { log: 'a', values: [Buffer.alloc(1)], expected_offset: 1 } }, 'is 0, not 1'],
])('failure %# creates no log', (command, message) => {
  const state = openState();
  expect(applySlot(state, command)[0].error?.message).toContain(message);
  expect(state.contents.logs.size).toBe(0);
});
