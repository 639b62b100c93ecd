import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import Sqlite from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { commandCodec, resultCodec } from '../../../lib/public/commands.js';
import { applySlot, checkpoint, openState, restart } from '../../../test/support/local-learner.js';
import type { Database } from './database.js';

const b = (text: string) => Buffer.from(text);
const put = (key: string, value = b('v')) => ({ put: { key: b(key), value } });
const read = (state: Database, command: object) => resultCodec.decode(state.read(commandCodec.encode(command)));
const fileOf = (state: Database) => join(state.options.folder, 'learner.db');

test("a restart goes back to the last checkpoint, with the core's records and the registers", () => {
  const state = openState();
  applySlot(state, put('kept'));
  state.carryRegister('r', b('first'));
  state.checkpoint(1, new Map(Object.entries({ a: b('1'), gone: b('2'), empty: b('') })));
  state.carryRegister('r', b('second'));
  state.checkpoint(1, new Map([['gone', null]]));
  applySlot(state, put('lost'));
  state.close();
  const again = openState(state.options);
  expect(again.stored()).toEqual({ slot: 1, records: new Map(Object.entries({ a: b('1'), empty: b('') })) });
  expect([again.contents.keys.size, again.register('r')]).toEqual([1, b('first')]);
});

test('a folder in use, or from a newer release, is refused', () => {
  const state = openState();
  expect(() => openState(state.options)).toThrow('in use by another process');
  state.close();
  new Sqlite(fileOf(state)).exec('PRAGMA user_version = 3').close();
  expect(() => openState(state.options)).toThrow('format version 3');
});

test('a checkpoint that finds no room loses nothing, and a later one stores it all', async () => {
  const state = openState();
  const value = Buffer.alloc(500_000, 7);
  state.machine.disk.get('PRAGMA max_page_count = 20');
  applySlot(state, put('k', value), { append: { log: 'a', values: [value] } }, { lease_grant: { ID: 1 } });
  expect(checkpoint(state)).toBe(false);
  expect(state.stored().slot).toBe(0);
  expect(state.alarms()).toMatchObject([{ kind: 'no_space', learner: 'learner-0' }]);
  expect(read(state, { range: { key: b('k') } }).range?.count).toBe('1');
  state.machine.disk.get('PRAGMA max_page_count = 100000');
  expect(checkpoint(state)).toBe(true);
  await expect.poll(() => state.alarms(), { timeout: 10_000 }).toEqual([]);
  const again = restart(state);
  expect(read(again, { range: { key: b('k') } }).range?.kvs[0].value.equals(value)).toBe(true);
  expect(read(again, { read_log: { log: 'a' } }).read_log?.values[0].equals(value)).toBe(true);
  expect(again.contents.leases.size).toBe(1);
});

test('a checkpoint that finds no room succeeds once what did not fit is deleted and compacted', () => {
  const state = openState();
  state.machine.disk.get('PRAGMA max_page_count = 20');
  applySlot(state, put('k', Buffer.alloc(500_000)));
  expect(checkpoint(state)).toBe(false);
  applySlot(state, { delete_range: { key: b('k') } }, { compact: { revision: 3 } });
  expect(checkpoint(state)).toBe(true);
});

test('once the results of a slot are large, its further ones must be small', () => {
  const state = openState();
  applySlot(state, put('k', Buffer.alloc(1024 * 1024)));
  const get = { range: { key: b('k') } };
  const results = applySlot(state, ...Array(65).fill(get), put('small'));
  expect(results.slice(-3).map(({ kind }) => kind)).toEqual(['range', 'error', 'put']);
  expect(applySlot(state, get)[0].kind).toBe('range');
});

describe('damage', () => {
  function filled(cacheBytes?: number) {
    const state = openState({ cacheBytes });
    const filler = Array.from({ length: 20 }, (_, at) => put(`filler${at}`, Buffer.alloc(9000)));
    applySlot(state, put('k', b('a value')), ...filler, { append: { log: 'a', values: [b('an entry')] } });
    applySlot(state, { lease_grant: { ID: 1, TTL: 12_345 } });
    state.carryRegister('r', b('a register'));
    state.checkpoint(2, new Map([['core', b('a record')]]));
    return state;
  }

  function changeBytes(state: Database, text: string) {
    state.close();
    const bytes = readFileSync(fileOf(state));
    expect(bytes.includes(text)).toBe(true);
    for (let at = bytes.indexOf(text); at >= 0; at = bytes.indexOf(text)) bytes[at] ^= 1;
    writeFileSync(fileOf(state), bytes);
  }

  test.each(['a value', 'a register', 'a record', '12345', 'keyQuotaBytes'])('to %j stops the start', (text) => {
    const state = filled();
    changeBytes(state, text);
    expect(() => openState(state.options).stored()).toThrow(/is damaged: .* fails its checksum/);
  });

  test('to the header is named as damage too, with the next step', () => {
    const state = filled();
    changeBytes(state, 'SQLite format 3');
    expect(() => openState(state.options)).toThrow(/is damaged: .*move its data folder aside/);
  });

  test.each(['pages WHERE id = 2', ...['register', 'lease', 'log', 'meta'].map((k) => `records WHERE kind = '${k}'`)])(
    'a row lost from %s stops the start',
    (rows) => {
      const state = filled();
      state.machine.disk.run(`DELETE FROM ${rows}`);
      state.close();
      expect(() => openState(state.options)).toThrow('is damaged');
    },
  );

  test('to a log entry fails reads with an alarm, and stops a learner that needs it to apply', () => {
    const before = filled();
    changeBytes(before, 'an entry');
    const state = openState(before.options);
    expect(read(state, { read_log: { log: 'a' } }).error?.code).toBe(status.DATA_LOSS);
    expect(state.alarms()).toMatchObject([{ kind: 'corrupt' }]);
    expect(() => applySlot(state, { read_log: { log: 'a' } })).toThrow('is damaged');
  });

  test('to a value that is not in memory is found when it is read, alone or with its page', () => {
    const state = filled(1);
    state.machine.disk.run("UPDATE pages SET data = unhex(replace(hex(data), hex('a value'), hex('a VALUE')))");
    for (const _ of ['alone', 'with its page']) {
      expect(read(state, { range: { key: b('k') } }).error?.code).toBe(status.DATA_LOSS);
    }
    expect(read(state, { range: { key: b('filler5') } }).range?.count).toBe('1');
  });
});

describe('the running hash', () => {
  test('is the same after a restart, and a peer that is a little behind agrees', () => {
    const steady = openState();
    let restarted = openState();
    for (let slot = 1; slot <= 600; slot++) {
      for (const state of [steady, restarted]) applySlot(state, put(`k${slot % 7}`), { put: {} });
      if (slot === 100) restarted = restart(restarted);
    }
    expect(restarted.health.hashes()).toEqual(steady.health.hashes().slice(1));
    expect(restarted.health.hashes().map(({ slot }) => slot)).toEqual([256, 512, 600]);
    applySlot(steady, put('more'));
    steady.health.checkHashes('peer', restarted.health.hashes());
    expect(steady.alarms()).toEqual([]);
  });

  test('raises an alarm when states differ, until the peer agrees again', () => {
    const [state, wrong, repaired] = [openState(), openState(), openState()];
    // As if a put had been applied twice.
    wrong.contents.keys.put('k', b('v'), 0n);
    wrong.contents.keys.commit();
    for (const each of [state, wrong, repaired]) applySlot(each, put('k'));
    state.health.checkHashes('peer', wrong.health.hashes());
    expect(state.alarms()).toMatchObject([
      { kind: 'corrupt', reason: 'its state differs from that of peer at slot 1' },
    ]);
    state.health.checkHashes('peer', repaired.health.hashes());
    expect(state.alarms()).toEqual([]);
  });
});

test('an alarm raised through the log holds over a restart, until it is cleared', () => {
  let state = openState();
  const alarm = { kind: 'ALARM_KIND_NO_SPACE', learner: 'learner-1' } as const;
  applySlot(state, { raise_alarm: alarm });
  state = restart(state);
  const results = applySlot(state, put('k'), { clear_alarm: alarm }, put('k'));
  expect(results.map(({ kind }) => kind)).toEqual(['error', undefined, 'put']);
});
