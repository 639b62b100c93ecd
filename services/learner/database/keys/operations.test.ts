import { describe, expect, test } from 'vitest';
import { applySlot, checkpoint, openState, restart } from '../../../../test/support/local-learner.js';

const b = (text: string) => Buffer.from(text, 'latin1');
const ALL = { key: b('\0'), range_end: b('\0') };
const put = (key: string, value = '', more = {}) => ({ request_put: { key: b(key), value: b(value), ...more } });
const get = (key: string, more = {}) => ({ request_range: { key: b(key), ...more } });
const remove = (key: string, end = '') => ({ request_delete_range: { key: b(key), range_end: b(end), prev_kv: true } });

/** c=1 at revision 2, a=3 at 3, \xff=0 at 4, and c=2 at 5. */
function filled() {
  const state = openState();
  const puts = [put('c', '1'), put('a', '3'), put('\xff', '0'), put('c', '2')];
  applySlot(state, ...puts.map(({ request_put }) => ({ put: request_put })));
  return { state, run: (command: object) => applySlot(state, command)[0] };
}

describe('range', () => {
  test.each([
    [{}, 'a3 c2 \xff0', false],
    [{ limit: 2 }, 'a3 c2', true],
    [{ limit: 3 }, 'a3 c2 \xff0', false],
    [{ sort_order: 'DESCEND', limit: 2 }, '\xff0 c2', true],
    [{ sort_target: 'VALUE' }, '\xff0 c2 a3', false],
    [{ sort_target: 'CREATE', sort_order: 'ASCEND', limit: 1 }, 'c2', true],
    [{ sort_target: 'MOD', sort_order: 'DESCEND', keys_only: true }, 'c \xff a', false],
    [{ sort_target: 'VERSION', sort_order: 'DESCEND', limit: 1 }, 'c2', true],
    [{ min_mod_revision: 4, max_mod_revision: 4 }, '\xff0', false],
    [{ max_create_revision: 3, min_create_revision: 3 }, 'a3', false],
    [{ count_only: true, limit: 1 }, '', false],
    [{ revision: 4 }, 'a3 c1 \xff0', false],
  ])('%j', (options, keys, more) => {
    const { range } = filled().run({ range: { ...ALL, ...options } });
    expect(range?.kvs.map(({ key, value }) => key.toString('latin1') + value).join(' ')).toBe(keys);
    expect(range).toMatchObject({ more, count: '3', header: { revision: '5' } });
  });

  test('the end is exclusive, and one before the start selects nothing', () => {
    const { run } = filled();
    expect(run({ range: { key: b('a'), range_end: b('c') } }).range?.count).toBe('1');
    expect(run({ range: { key: b('c'), range_end: b('a') } }).range?.count).toBe('0');
  });
});

describe('transactions', () => {
  test.each([
    [{ key: b('c'), target: 'VERSION', version: 2 }, true],
    [{ key: b('c'), target: 'MOD', result: 'LESS', mod_revision: 5 }, false],
    [{ key: b('c'), target: 'VALUE', result: 'GREATER', value: b('1') }, true],
    [{ key: b('missing'), target: 'CREATE', create_revision: 0 }, true],
    [{ key: b('missing'), target: 'VALUE', result: 'NOT_EQUAL', value: b('x') }, false],
    [{ ...ALL, target: 'LEASE', lease: 0 }, true],
    [{ ...ALL, target: 'VERSION', version: 1 }, false],
  ])('comparison %#', (compare, succeeded) => {
    expect(filled().run({ txn: { compare: [compare] } }).txn).toMatchObject({ succeeded, header: { revision: '5' } });
  });

  test('comparisons see the store before, reads see earlier writes, and all writes share a revision', () => {
    const nested = { compare: [{ key: b('new'), target: 'VERSION', version: 0 }], success: [get('new'), remove('a')] };
    const { txn } = filled().run({ txn: { success: [put('new', 'v'), { request_txn: nested }] } });
    expect(txn?.header?.revision).toBe('6');
    expect(txn?.responses[1].response_txn).toMatchObject({
      succeeded: true,
      responses: [
        { response_range: { kvs: [{ value: b('v'), mod_revision: '6' }] } },
        { response_delete_range: { deleted: '1', prev_kvs: [{ value: b('3') }], header: { revision: '6' } } },
      ],
    });
  });

  test('a result that grows too large undoes the writes before it', () => {
    const { state, run } = filled();
    run({ put: { key: b('big'), value: Buffer.alloc(1_000_000) } });
    const before = [run({ range: { ...ALL, keys_only: true } }), state.contents.keyBytes];
    const success = [put('new'), put('a', 'changed'), remove('c'), ...Array(20).fill(get('big'))];
    expect(run({ txn: { success } }).error?.message).toContain('ask for less at a time');
    expect([run({ range: { ...ALL, keys_only: true } }), state.contents.keyBytes]).toEqual(before);
  });
});

test('a put can keep the value or the lease, and return what it replaced', () => {
  const { run } = filled();
  run({ lease_grant: { ID: 7, TTL: 10 } });
  run({ put: { key: b('a'), ignore_value: true, lease: 7 } });
  const { put } = run({ put: { key: b('a'), value: b('4'), ignore_lease: true, prev_kv: true } });
  expect(put?.prev_kv).toMatchObject({ value: b('3'), lease: '7' });
  expect(run({ range: { key: b('a') } }).range?.kvs).toMatchObject([{ value: b('4'), lease: '7', version: '3' }]);
});

test.each([
  [{ range: {} }, 3, 'key is not provided'],
  [{ range: { key: b('a'), sort_order: 9 } }, 3, 'invalid sort option'],
  [{ range: { key: b('a'), revision: 2 } }, 11, 'mvcc: required revision has been compacted'],
  [{ range: { key: b('a'), revision: '9223372036854775807' } }, 11, 'mvcc: required revision is a future revision'],
  [{ compact: { revision: 3 } }, 11, 'mvcc: required revision has been compacted'],
  [{ compact: { revision: 6 } }, 11, 'mvcc: required revision is a future revision'],
  [{ put: { key: b('missing'), ignore_value: true } }, 3, 'key not found'],
  [{ put: { key: b('a'), ignore_value: true, value: b('v') } }, 3, 'value is provided'],
  [{ put: { key: b('a'), ignore_lease: true, lease: 1 } }, 3, 'lease is provided'],
  [{ txn: { success: [put('new'), put('a', '', { lease: 1 })] } }, 5, 'requested lease not found'],
  [{ txn: { success: [remove('a', '\0'), put('b'), put('c', '', { ignore_value: true })] } }, 3, 'key not found'],
  [{ txn: { failure: [put('b'), remove('a', 'c')] } }, 3, 'duplicate key given in txn request'],
  [{ txn: { success: [put('b'), { request_txn: { failure: [put('b')] } }] } }, 3, 'duplicate key given in txn request'],
  [
    { txn: { success: [{ request_txn: { success: Array(128).fill(get('a')) } }] } },
    3,
    'too many operations in txn request',
  ],
])('failure %# changes nothing', (command, code, message) => {
  const { state, run } = filled();
  run({ compact: { revision: 3 } });
  expect(run(command).error).toMatchObject({ code, message: `etcdserver: ${message}` });
  expect([state.contents.keys.revision, state.contents.keys.size]).toEqual([5, 3]);
});

test.each([
  [1, 'etcdserver: key not found'],
  [2, 'etcdserver: requested lease not found'],
])('at level %i, a put in a transaction that lacks both its key and its lease fails with "%s"', (level, message) => {
  const state = openState();
  state.enterLevel(level);
  const [{ error }] = applySlot(state, { txn: { success: [put('k', '', { ignore_value: true, lease: 7 })] } });
  expect(error.message).toBe(message);
});

test('a key that one revision deleted and created again outlasts a compaction at that revision, and a restart', () => {
  const { state, run } = filled();
  run({ txn: { success: [remove('a', '\0'), put('c', 'new')] } });
  run({ compact: { revision: 6 } });
  checkpoint(state);
  const contents = (database) =>
    applySlot(database, { range: ALL })[0].range.kvs.map((kv) => `${kv.key}=${kv.value} since ${kv.create_revision}`);
  expect(contents(state)).toEqual(['c=new since 6']);
  expect(contents(restart(state))).toEqual(['c=new since 6']);
});

const FUTURE = { request_range: { key: b('k'), revision: 99 } };
const UNLEASED = put('k', '', { lease: 7 });

test.each([
  [1, 'a range, then a put', [FUTURE, UNLEASED], 'requested lease not found'],
  [2, 'a range, then a put', [FUTURE, UNLEASED], 'future revision'],
  [2, 'a nested range, then a put', [{ request_txn: { success: [FUTURE] } }, UNLEASED], 'future revision'],
  [2, 'a put, then a range', [UNLEASED, FUTURE], 'requested lease not found'],
])('at level %i, a transaction with faults in %s names one of them', (level, _, success, message) => {
  const state = openState();
  state.enterLevel(level);
  expect(applySlot(state, { txn: { success } })[0].error.message).toContain(message);
});
