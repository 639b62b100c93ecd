import { status } from '@grpc/grpc-js';
import { expect, test, vi } from 'vitest';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { startLocalLearner } from '../../../../test/support/local-learner.js';

const SUBMIT = 'synod.v1.CommandService/Submit';
const b = (text: string) => Buffer.from(text);
const put = (value: string) => ({ put: { key: b('k'), value: b(value) } });
const get = { range: { key: b('k') } };
const numbered = (sequence: number, ...commands: object[]) => ({ client: 'c', sequence, commands });

async function openStream(settings = {}) {
  const learner = await startLocalLearner(settings);
  const stream = learner.open(SUBMIT);
  expect((await stream.next()).opening).toMatchObject({ learner: 'learner-0', applied_slot: '0', caught_up: true });
  return { ...learner, stream };
}

async function repliesToBatch(stream) {
  const { results, more } = await stream.next();
  return more ? [results, ...(await repliesToBatch(stream))] : [results];
}

test('each pipelined read sees the writes before it and none after it', async () => {
  const { stream, replica } = await openStream();
  const rounds = 200;
  for (let round = 1; round <= rounds; round++) {
    stream.write(numbered(round, put(`v${round}`)));
    stream.write({ commands: [get], stale: round % 2 === 0 });
  }
  stream.end();
  for (let round = 1; round <= rounds; round++) {
    expect((await stream.next()).results[0].put.header.revision).toBe(String(round + 1));
    expect((await stream.next()).results[0].range.kvs[0].value).toEqual(b(`v${round}`));
  }
  expect(await stream.next()).toBeUndefined();
  expect(replica.appliedSlot).toBe(rounds);
});

test('a stream that sends more than it may have unanswered is held back, and not refused', async () => {
  const { stream, replica } = await openStream();
  replica.hasLeader = false;
  let submitted = 0;
  replica.refuses = () => ++submitted < 0;
  for (let sequence = 1; sequence <= 40; sequence++)
    stream.write({ ...numbered(sequence, put('x'.repeat(1024 * 1024))), timeout_ms: 60_000 });
  await expect.poll(() => submitted, { timeout: 20_000 }).toBe(16);
  replica.hasLeader = true;
  for (let sequence = 1; sequence <= 40; sequence++) expect((await stream.next()).results).toHaveLength(1);
});

test('a stream on which refusals pile up is ended', async () => {
  const { stream, replica } = await openStream();
  replica.hasLeader = false;
  stream.write({ commands: [get], timeout_ms: 30_000 });
  for (let count = 0; count < 1100; count++) stream.write({ commands: [] });
  await expect(stream.next()).rejects.toThrow('too many batches were refused');
  replica.hasLeader = true;
});

test('a command that is invalid, too large or not for clients fails alone', async () => {
  const { stream, state } = await openStream();
  const huge = { put: { key: b('k'), value: Buffer.alloc(1600 * 1024) } };
  const smuggled = { ...put('x'), set_quotas: { key_bytes: 1 } };
  stream.write(numbered(1, {}, { put: {} }, huge, { set_quotas: { key_bytes: 1 } }, smuggled, put('v'), get));
  const { results } = await stream.next();
  expect(results.slice(0, 5).map(({ error }) => error.message)).toEqual([
    'malformed message: the command is empty',
    'etcdserver: key is not provided',
    'etcdserver: request is too large',
    'only learners may issue the command set_quotas',
    'malformed message: a command must have exactly one field',
  ]);
  expect(results[6].range.kvs).toMatchObject([{ value: b('v'), version: '1' }]);
  expect(state.control.keyQuotaBytes).toBeGreaterThan(1);
});

test('a read-only batch cannot write', async () => {
  const { stream, state } = await openStream();
  const nested = { txn: { failure: [{ request_txn: { success: [{ request_put: { key: b('k') } }] } }] } };
  stream.write({ commands: [put('v'), nested, { restore: { begin: true } }, { txn: {} }] });
  const results = (await repliesToBatch(stream)).flat();
  expect(results.map(({ kind }) => kind)).toEqual(['error', 'error', 'error', 'txn']);
  expect([state.contents.keys.revision, state.restoring]).toEqual([1, false]);
});

test('a malformed batch is refused and the stream goes on', async () => {
  const { stream } = await openStream();
  const bad = [Buffer.from([0x2a, 0x7f]), { commands: [] }, { sequence: 1, commands: [get] }];
  for (const batch of [...bad, { ...numbered(1, get), acknowledged: 1 }]) {
    stream.write(batch);
    expect((await stream.next()).failure).toMatchObject({ refused: true, error: { code: status.INVALID_ARGUMENT } });
  }
  stream.write(numbered(1, put('v')));
  expect((await stream.next()).results).toHaveLength(1);
});

test('after a refusal, higher numbers are refused until the missing one comes again', async () => {
  const { stream, replica } = await openStream();
  replica.refuses = () => true;
  stream.write(numbered(1, put('1')));
  expect((await stream.next()).failure).toMatchObject({ refused: true, error: { code: status.RESOURCE_EXHAUSTED } });
  replica.refuses = () => false;
  for (const sequence of [2, 1, 2]) stream.write(numbered(sequence, put(String(sequence))));
  expect((await stream.next()).failure).toMatchObject({ refused: true });
  expect((await stream.next()).results[0].put.header.revision).toBe('2');
  expect((await stream.next()).results[0].put.header.revision).toBe('3');
});

test('a flood of refusals takes one pass over the stream, which ends the wait of what is behind them', async () => {
  const { stream, replica } = await openStream();
  const rejections = [];
  vi.spyOn(replica, 'submit').mockImplementation(() => new Promise((_, reject) => rejections.push(reject)));
  for (let sequence = 1; sequence <= 101; sequence++) stream.write(numbered(sequence, put('v')));
  await vi.waitUntil(() => rejections.length === 101, { timeout: 20_000 });
  const deferred = vi.spyOn(globalThis, 'setImmediate');
  for (const reject of rejections.slice(0, 100)) reject(new RpcError(status.RESOURCE_EXHAUSTED, 'full'));
  for (let batch = 1; batch <= 101; batch++) expect((await stream.next()).failure.refused).toBe(batch <= 100);
  expect(deferred.mock.calls.length).toBeLessThan(1000);
  deferred.mockRestore();
});

test('long batches of reads that one barrier releases wait for their turns', async () => {
  const { stream, replica, state } = await openStream();
  let release: () => void;
  vi.spyOn(replica, 'barrier').mockImplementation(() => new Promise((resolve) => (release = resolve)));
  const read = vi.spyOn(state, 'readOf');
  stream.write({ commands: Array(100).fill(get) });
  await vi.waitUntil(() => release, { timeout: 20_000 });
  const readInThatTurn = new Promise((resolve) => setImmediate(() => resolve(read.mock.calls.length)));
  release();
  expect(await readInThatTurn).toBe(0);
  expect((await repliesToBatch(stream)).flat()).toHaveLength(100);
});

test('a timeout leaves a write unknown, and a read refused', async () => {
  const { stream, replica } = await openStream();
  replica.hasLeader = false;
  stream.write({ ...numbered(1, put('v')), timeout_ms: 20 });
  stream.write({ commands: [get], timeout_ms: 20 });
  expect((await stream.next()).failure).toMatchObject({ refused: false, error: { code: status.UNAVAILABLE } });
  expect((await stream.next()).failure).toMatchObject({ refused: true, error: { code: status.UNAVAILABLE } });
});

test('large results come in several replies', async () => {
  const { stream } = await openStream();
  stream.write(numbered(1, put('x'.repeat(600_000))));
  await stream.next();
  stream.write({ commands: Array(7).fill(get) });
  const sizes = (await repliesToBatch(stream)).map((results) => results.length);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(2);
  expect(sizes.reduce((sum, size) => sum + size)).toBe(7);
});

test('batches count against the limits until consensus is done with them, even if the client hangs up', async () => {
  const { stream, replica, open } = await openStream({ maxRequests: 4 });
  replica.hasLeader = false;
  let submitted = 0;
  replica.refuses = () => ++submitted < 0;
  for (const sequence of [1, 2]) stream.write({ ...numbered(sequence, put('v')), timeout_ms: 60_000 });
  await expect.poll(() => submitted).toBe(2);
  stream.cancel();
  const second = open(SUBMIT);
  await second.next();
  second.write({ commands: [get], stale: true });
  expect((await second.next()).failure.error.message).toContain('too many requests');
  replica.hasLeader = true;
  await expect.poll(() => replica.appliedSlot).toBe(2);
  second.write({ commands: [get], stale: true });
  expect((await second.next()).results).toHaveLength(1);
});
