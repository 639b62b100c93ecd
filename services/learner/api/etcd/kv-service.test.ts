import { expect, it, vi } from 'vitest';
import { commandCodec } from '../../../../lib/public/commands.js';
import { startLocalLearner } from '../../../../test/support/local-learner.js';

const KV = 'etcdserverpb.KV';
const ALL = { key: Buffer.from('k'), range_end: Buffer.from('l') };

async function start(count: number, bytes: number) {
  const learner = await startLocalLearner();
  learner.state.enterLevel(2);
  const values = Array.from({ length: count }, (_, number) => Buffer.alloc(bytes, `${number},`));
  const puts = values.map((value, number) => ({ put: { key: Buffer.from(`k${1000 + number}`), value } }));
  learner.replica.applySlot(puts.map(commandCodec.encode));
  const areAll = (kvs) => kvs.length === count && kvs.every(({ value }, number) => value.equals(values[number]));
  return { ...learner, areAll };
}

it('answers a range, and a transaction of several, that take many pieces', async () => {
  const { call, areAll } = await start(300, 5000);
  const { header, kvs, count } = await call(`${KV}/Range`, ALL);
  expect([header.revision, header.cluster_id !== '0', areAll(kvs), count]).toEqual(['301', true, true, '300']);
  const nested = { request_txn: { success: [{ request_range: { ...ALL, limit: 299, keys_only: true } }] } };
  const { responses } = await call(`${KV}/Txn`, { success: [{ request_range: ALL }, nested, { request_range: ALL }] });
  expect([0, 2].map((at) => areAll(responses[at].response_range.kvs))).toEqual([true, true]);
  const page = responses[1].response_txn.responses[0].response_range;
  expect([page.kvs.length, page.kvs[298].value.length, page.more, page.count]).toEqual([299, 0, true, '300']);
});

it('returns 22 deleted values of a megabyte, and holds no history back afterwards', async () => {
  const { call, areAll, state } = await start(22, 1_000_000);
  const { deleted, prev_kvs } = await call(`${KV}/DeleteRange`, { ...ALL, prev_kv: true });
  expect([deleted, areAll(prev_kvs)]).toEqual(['22', true]);
  await call(`${KV}/Compact`, { revision: 24 });
  await expect.poll(() => state.contents.keys.history.needsPruning).toBe(true);
});

it('catches up before it refuses a serializable read of a revision that it has not reached', async () => {
  const { call, replica } = await start(1, 1);
  const barrier = vi.spyOn(replica, 'barrier').mockImplementation(async () => {
    replica.applySlot([commandCodec.encode({ put: { key: Buffer.from('k2') } })]);
  });
  const countAt = async (revision) => (await call(`${KV}/Range`, { ...ALL, serializable: true, revision })).count;
  expect([await countAt(2), barrier.mock.calls.length, await countAt(3)]).toEqual(['1', 0, '2']);
});
