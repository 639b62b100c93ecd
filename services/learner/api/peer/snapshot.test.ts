import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { credentials, Server, ServerCredentials, ServerInterceptingCall, type ServerOptions } from '@grpc/grpc-js';
import { expect, onTestFinished, test } from 'vitest';
import { applySlot, checkpoint, openState, restart } from '../../../../test/support/local-learner.js';
import { ALL, fill, readNow } from '../../../../test/support/slices.js';
import type { Database } from '../../database/database.js';
import { hashKeys } from '../../database/keys/key-hash.js';
import { pullSnapshot } from './pull.js';
import { serveSnapshots } from './serve.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

const b = (text: string) => Buffer.from(text);
const RECORDS = new Map([['client/a', b('results')]]);

/** Overwrites every key, and throws away all that the round before wrote. */
function round(number: number, revision: number) {
  const value = Buffer.alloc(20_000, number);
  const puts = Array.from({ length: 40 }, (_, at) => ({ put: { key: b(`k${at}`), value, lease: at % 2 } }));
  const append = { append: { log: 'a', values: Array(40).fill(value) } };
  return [
    ...puts,
    append,
    { compact: { revision: revision + 35 } },
    { trim: { log: 'a', before_offset: number * 40 } },
  ];
}

/** `onPiece` sees each response just before it is sent. */
async function startSender(onPiece = (_piece, _state: Database) => {}) {
  const state = openState({ cacheBytes: 100_000 });
  applySlot(state, { lease_grant: { ID: 1, TTL: 9 } }, { set_quotas: { key_bytes: 1e9, log_bytes: 2e9 } });
  state.carryRegister('r', b('chosen'));
  for (const number of [0, 1]) applySlot(state, ...round(number, state.contents.keys.revision));
  state.checkpoint(3, RECORDS);
  const sendMessage = (piece, next) => {
    onPiece(piece, state);
    next(piece);
  };
  const options: ServerOptions = { interceptors: [(_, call) => new ServerInterceptingCall(call, { sendMessage })] };
  const server = new Server(options);
  serveSnapshots(server, state, () => 'ours');
  onTestFinished(() => server.forceShutdown());
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
  );
  const source = { address: `127.0.0.1:${port}`, credentials: credentials.createInsecure() };
  return { state, server, source: { ...source, clusterId: 'ours', leastSlot: 1 } };
}

function behind() {
  const state = openState();
  applySlot(state, { put: { key: b('old') } });
  checkpoint(state);
  return state;
}

test('a snapshot taken while everything is overwritten, compacted and trimmed is the state at its slot', async () => {
  const later: object[][] = [];
  const sender = await startSender((_, state) => {
    state.carryRegister(`later${later.length}`, b('v'));
    later.push(round(2 + later.length, state.contents.keys.revision));
    applySlot(state, ...(later.at(-1) ?? []));
    checkpoint(state);
  });
  const hashAtSnapshot = await hashKeys(sender.state, 0);
  let state = behind();
  let replaced = 0;
  state.on('replaced', () => replaced++);
  const snapshot = await pullSnapshot(state, sender.source);
  expect([snapshot.slot, state.stored().slot, later.length > 5]).toEqual([3, 1, true]);
  snapshot.install();
  expect([replaced, state.stored()]).toEqual([1, { slot: 3, records: RECORDS }]);
  // A watch that is further back must end as compacted, and not skip to what the snapshot brought.
  expect(state.contents.keys.history.intactFrom).toBe(76);
  state = restart(state);
  expect(await hashKeys(state, 0)).toBe(hashAtSnapshot);
  expect([state.register('r'), state.control.logQuotaBytes]).toEqual([b('chosen'), 2e9]);
  expect(state.contents.registers.size).toBe(1);
  expect(state.contents.leases.get(1n)?.keys.size).toBe(20);
  const { values } = applySlot(restart(state), { read_log: { log: 'a', offset: 79 } })[0].read_log ?? {};
  expect(values?.map((value) => value[0])).toEqual([1]);
});

test('after a snapshot both learners go on to the same hashes', async () => {
  const sender = await startSender();
  const state = behind();
  // The sender has to wait for its next checkpoint.
  applySlot(sender.state, { put: { key: b('late') } });
  const pulling = pullSnapshot(state, { ...sender.source, leastSlot: 4 });
  await expect.poll(() => sender.state.listenerCount('checkpoint')).toBe(1);
  checkpoint(sender.state);
  (await pulling).install();
  for (const each of [state, sender.state]) applySlot(each, ...round(2, 82), { lease_revoke: { ID: 1 } });
  expect(state.health.hashes().at(-1)).toEqual(sender.state.health.hashes().at(-1));
});

test('another cluster, and a learner that is too far behind itself, are refused', async () => {
  const { source } = await startSender();
  await expect(pullSnapshot(behind(), { ...source, clusterId: 'theirs' })).rejects.toThrow('another cluster');
  await expect(pullSnapshot(behind(), { ...source, leastSlot: 4 })).rejects.toThrow('only at slot 3');
});

test.each(['cut off', 'changed', 'aborted'])('a snapshot that is %s on the way changes nothing', async (fault) => {
  const abort = new AbortController();
  let pieces = 0;
  const {
    server,
    source,
    state: origin,
  } = await startSender((piece) => {
    if (++pieces !== 5) return;
    if (fault === 'cut off') setImmediate(() => server.forceShutdown());
    else if (fault === 'changed') piece.data[1000] ^= 1;
    else abort.abort();
  });
  const state = behind();
  const failure = { 'cut off': /UNAVAILABLE|CANCELLED|INTERNAL/, changed: 'checksum', aborted: 'no longer wanted' }[
    fault
  ];
  await expect(pullSnapshot(state, { ...source, signal: abort.signal })).rejects.toThrow(failure);
  expect(existsSync(join(state.options.folder, 'incoming.db'))).toBe(false);
  expect(restart(state).contents.keys.get('old')).toBeDefined();
  // The sender lets go of its pins.
  applySlot(origin, ...round(2, 81));
  await expect.poll(() => origin.contents.needsTidying()).toBe(true);
});

test('a large state is not in memory beside its snapshot, and comes back if that fails', async () => {
  let seen: unknown[] = [];
  let pieces = 0;
  const state = openState({ cacheBytes: 1000 });
  fill(state, 100);
  checkpoint(state);
  const old = new WeakRef(state.contents.keys.versions);
  const { source } = await startSender((piece) => {
    if (++pieces === 5) piece.data[1000] ^= 1;
  });
  const { machine } = state;
  const reload = machine.reload.bind(machine);
  machine.reload = (pace) => {
    collectGarbage();
    seen = [old.deref(), state.restoring, readNow(state, { range: ALL }).error?.message];
    return reload(pace);
  };
  await expect(pullSnapshot(state, source)).rejects.toThrow('checksum');
  expect(seen).toEqual([undefined, true, 'this learner is loading a snapshot']);
  expect([state.restoring, readNow(state, { range: ALL }).range.count]).toEqual([false, '100']);
  (await pullSnapshot(state, source)).install();
  expect([state.restoring, readNow(state, { range: ALL }).range.count]).toEqual([false, '40']);
});

test('a crash before the install leaves the old state, and no trace of the snapshot', async () => {
  const { source } = await startSender();
  const state = behind();
  await pullSnapshot(state, source);
  const again = restart(state);
  expect([again.stored().slot, existsSync(join(again.options.folder, 'incoming.db'))]).toEqual([1, false]);
});
