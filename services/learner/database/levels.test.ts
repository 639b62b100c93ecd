import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { commandCodec, resultCodec } from '../../../lib/public/commands.js';
import { WireWriter } from '../../../lib/public/wire-writer.js';
import { Code } from '../../../lib/runtime/rpc-error.js';
import { applySlot, checkpoint, openState, restart } from '../../../test/support/local-learner.js';
import { applyOne } from '../../../test/support/local-replica.js';
import { isErrorResult, responseIn } from './commands/envelope.js';
import { COMMANDS } from './commands/table.js';
import type { Database } from './database.js';

const b = (text: string) => Buffer.from(text);
const WANTED = { clusterId: 'c1', leastSlot: 1 };
const GRANT = { lease_grant: { TTL: 9 } };
const formatOf = (state: Database) => state.machine.disk.get('PRAGMA user_version').user_version;
const piecesOf = (state: Database) => [...state.snapshot(WANTED).pieces];

const all = { key: b('a'), range_end: b('z') };
/** Every kind of command, with failures, a result that is too large, and a slot whose results are. */
const SLOTS = [
  [{ restore: { id: 'r', begin: true } }, { put: { key: b('a') } }, { restore: { id: 'r', index: 1, finish: true } }],
  [GRANT, { lease_grant: { ID: 7 } }, { lease_grant: { ID: 7 } }, { lease_grant: { ID: 8, TTL: 5 } }, { put: {} }],
  [...'abcdefghijklmnopq'].map((key) => ({ put: { key: b(key), value: Buffer.alloc(2 ** 20, key), lease: 7 } })),
  [{ txn: { success: [{ request_put: { key: b('x') } }, { request_range: all }] } }, GRANT],
  [...Array(4).fill({ range: all }), { put: { key: b('a'), prev_kv: true } }, { range: { ...all, keys_only: true } }],
  [{ put: { key: b('b'), value: b('2'), prev_kv: true } }, { delete_range: { key: b('c'), prev_kv: true } }],
  [{ lease_renew: { ID: 8 } }, { expire_lease: { id: 8, renewed_slot: 2 } }, { lease_revoke: { ID: 7 } }],
  [{ append: { log: 'l', values: [b('1'), b('2')] } }, { append: { log: 'm', values: [b('3')] } }, { list_logs: {} }],
  [{ trim: { log: 'l', before_offset: 1 } }, { read_log: { log: 'l' } }, { read_log: { log: 'l', offset: 0 } }],
  [{ set_retention: { log: 'l', retention: { max_entries: 5 } } }, { describe_log: { log: 'l' } }],
  [{ delete_log: { log: 'm' } }, { compact: { revision: 19 } }, { lease_times: {} }, { refusal: { code: 3 } }],
  [{ raise_alarm: { kind: 1, learner: 'x', reason: 'y' } }, GRANT, { clear_alarm: { kind: 1, learner: 'x' } }],
  [{ set_quotas: { key_bytes: 1e9, log_bytes: 1e9 } }, GRANT, { raise_alarm: { kind: 2 } }],
];

function run(level: number, commands = COMMANDS) {
  const state = openState({ commands });
  state.enterLevel(level);
  for (const slot of SLOTS) applySlot(state, ...slot);
  checkpoint(state);
  return state;
}

test('at level 1 the hash, the lease ids, the file and a snapshot are those of release 1.0.0', () => {
  const state = run(1);
  const rows = createHash('sha256');
  for (const table of ['records', 'pages', 'chunks']) {
    for (const row of state.machine.disk.all(`SELECT * FROM ${table} ORDER BY 1, 2`)) {
      for (const column of Object.values(row)) rows.update(Buffer.isBuffer(column) ? column : String(column));
    }
  }
  // Recorded by applying SLOTS with that release's code.
  expect({
    format: formatOf(state),
    hash: state.machine.position.hash,
    leases: [...state.contents.leases.values()].map(({ id }) => String(id)),
    rows: rows.digest('hex'),
    snapshot: piecesOf(state).at(-1).checksum,
  }).toEqual({
    format: 1,
    hash: 1218410026,
    leases: ['6233957423307834968', '8', '4529712214515901941', '987856233032042170'],
    rows: '8d6479e99068ebc1dc50fc1ba0c0f7e2e136693abfe1dcfe04b7e33e9876f09d',
    snapshot: 66004928,
  });
});

test('level 2 raises the format of the file and of snapshots, and outlasts a restart and a snapshot', () => {
  let state = openState();
  applySlot(state, GRANT);
  checkpoint(state);
  const steady = openState();
  applySlot(steady, GRANT);
  for (const each of [state, steady]) each.enterLevel(2);
  expect(formatOf(state)).toBe(1);
  state = restart(state);
  for (const each of [state, steady]) applySlot(each, GRANT);
  state = restart(state);
  const pieces = piecesOf(state);
  expect([formatOf(state), JSON.parse(pieces[0].data).version]).toEqual([2, 2]);

  const copy = openState();
  const incoming = copy.receiveSnapshot(WANTED);
  for (const piece of pieces) incoming.add(piece);
  incoming.install();
  expect(formatOf(copy)).toBe(2);
  const outcomes = [steady, state, copy].map((each) => [applySlot(each, GRANT, GRANT), each.health.hashes().at(-1)]);
  expect(outcomes).toEqual(Array(3).fill(outcomes[0]));
});

describe('a build that adds a field to every response', () => {
  const padded = (bytes: number) =>
    COMMANDS.map((rule) => ({
      ...rule,
      run(request, applying) {
        if (rule.field < 100) applying.out.bytes(999, Buffer.alloc(bytes));
        return rule.run(request, applying);
      },
    }));
  const outcome = ({ machine, contents }: Database) => ({
    hash: machine.position.hash,
    leases: [...contents.leases.values()].map(({ id }) => id),
  });

  test('comes to the same hash and lease ids at level 2, which it would not at level 1', () => {
    expect(outcome(run(2, padded(1)))).toEqual(outcome(run(2)));
    expect(outcome(run(1, padded(1))).leases).not.toEqual(outcome(run(1)).leases);
  });

  test.each([
    ['alone', 0, 15],
    ['behind large results', 65, 0],
  ])('refuses the same writes for the size of their results, %s', (_, readsBefore, readsWithin) => {
    const get = { key: b('big') };
    const txn = { success: [{ request_put: { key: b('k') } }, { request_range: { key: b('k') } }] };
    txn.success.push(...Array(readsWithin).fill({ request_range: get }));
    const succeeds = (level: number, commands) => {
      const state = openState({ commands });
      state.enterLevel(level);
      applySlot(state, { put: { ...get, value: Buffer.alloc(2 ** 20) } });
      applySlot(state, ...Array(readsBefore).fill({ range: get }), { txn });
      return state.contents.keys.get('k') !== undefined;
    };
    const builds = [COMMANDS, padded(readsWithin > 0 ? 2 ** 20 : 4096)];
    expect([1, 2].map((level) => builds.map((commands) => succeeds(level, commands)))).toEqual([
      [true, false],
      [true, true],
    ]);
  });
});

test('level 2 still bounds results, and notices a value that differs although all totals agree', () => {
  const state = openState();
  state.enterLevel(2);
  const results = SLOTS.slice(1, 5).map((slot) => applySlot(state, ...slot));
  expect([results[2][0].error?.code, results[3][4].error?.code]).toEqual([Code.OUT_OF_RANGE, Code.OUT_OF_RANGE]);

  const hashes = ['1', '2'].map((value) => {
    const each = openState();
    each.enterLevel(2);
    each.contents.keys.put('k', b(value), 0n);
    each.contents.keys.commit();
    applySlot(each, { put: { key: b('k'), ignore_value: true } });
    return each.machine.position.hash;
  });
  expect(hashes[0]).not.toBe(hashes[1]);
});

describe('a build with one more command, numbered 16', () => {
  const run = (_request, { contents, out }) => void out.uint(1, contents.keys.put('new', b('v'), 0n).modRevision);
  const commands = [...COMMANDS, { kind: 'novelty', field: 16, level: 2, run, onlyReads: () => true }];
  const novelty = new WireWriter().bytes(16, Buffer.alloc(0)).finish();

  test('refuses it until the cluster has its level, and stays in step with a build that lacks it', () => {
    const [newer, older] = [openState({ commands }), openState()];
    const refusal = 'the command novelty needs feature level 2, and the cluster is at level 1';
    expect(() => newer.screen(novelty)).toThrow(refusal);
    expect(resultCodec.decode(newer.read(novelty)).error?.message).toContain(refusal);
    expect(() => older.screen(novelty)).toThrow('there is no command with number 16');
    for (const state of [newer, older]) {
      expect(isErrorResult(applyOne(state, novelty, 1))).toBe(true);
      state.endSlot(1);
    }
    expect(newer.health.hashes()).toEqual(older.health.hashes());
  });

  test('then applies it, and its success is not taken for an error', () => {
    const state = openState({ commands });
    state.enterLevel(2);
    state.screen(novelty);
    expect([...responseIn(applyOne(state, novelty, 1))]).toEqual([8, 2]);
  });

  test('is the only one that knows it, while every build knows what is malformed', () => {
    const cases = [
      novelty,
      commandCodec.encode(GRANT),
      b(''),
      novelty.subarray(0, 2),
      Buffer.concat([novelty, novelty]),
    ];
    const [newer, older] = [openState({ commands }), openState()];
    expect(cases.map((command) => newer.knows(command))).toEqual([true, true, true, true, true]);
    expect(cases.map((command) => older.knows(command))).toEqual([false, true, true, true, true]);
  });

  test("holds back the learner's own commands too", () => {
    const later = COMMANDS.map((rule) => (rule.kind === 'lease_times' ? { ...rule, level: 2 } : rule));
    expect(() => openState({ commands: later }).ownCommand({ lease_times: {} })).toThrow('needs feature level 2');
  });
});
