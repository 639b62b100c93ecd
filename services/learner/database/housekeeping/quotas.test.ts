import { expect, it } from 'vitest';
import { restart, startLocalLearner } from '../../../../test/support/local-learner.js';

const key = Buffer.from('k');
const putOf = (bytes: number) => ['etcdserverpb.KV/Put', { key, value: Buffer.alloc(bytes) }] as const;
const txnOf = (puts: number) => {
  const success = Array.from({ length: puts }, (_, index) => ({ request_put: { key: Buffer.from(`${index}`) } }));
  return ['etcdserverpb.KV/Txn', { success }] as const;
};

it('sets the limits on a request through the log, once the cluster has the level', async () => {
  const { call, state } = await startLocalLearner({ requestLimit: 3_000_000, maxTxnOps: 500 });
  await expect(call(...putOf(1_700_000))).rejects.toThrow('request is too large');
  await expect(call(...txnOf(129))).rejects.toThrow('too many operations');
  state.enterLevel(2);
  await expect.poll(() => state.limits.txnOperations).toBe(500);
  await call(...txnOf(500));
  await call(...putOf(2_999_000));
  await expect(call(...putOf(3_000_000))).rejects.toThrow('request is too large');
  await expect(call(...txnOf(501))).rejects.toThrow('too many operations');
  expect(restart(state).limits).toMatchObject({ requestBytes: 3_000_000, txnOperations: 500 });
});
