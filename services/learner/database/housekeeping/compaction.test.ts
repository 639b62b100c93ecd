import { expect, it, vi } from 'vitest';
import { startLocalLearner } from '../../../../test/support/local-learner.js';

async function overwrite(settings: object, times: number, bytes: number) {
  const { call, state } = await startLocalLearner(settings);
  for (let count = 0; count < times; count++) {
    await call('etcdserverpb.KV/Put', { key: Buffer.from('k'), value: Buffer.alloc(bytes) });
  }
  return state.contents.keys;
}

it('keeps the revisions asked for, and little more', async () => {
  const { revision, history } = await overwrite({ historyRevisions: 50 }, 200, 1);
  await vi.waitFor(() => expect(revision - history.compacted).toBeLessThanOrEqual(55));
  expect(revision - history.compacted).toBeGreaterThanOrEqual(50);
});

it('keeps fewer rather than let large values fill the quota', async () => {
  const { revision, history } = await overwrite({ keyQuota: 2_000_000 }, 100, 100_000);
  expect(revision).toBe(101);
  expect(revision - history.compacted).toBeGreaterThanOrEqual(4);
});

it('can be turned off', async () => {
  const filling = overwrite({ keyQuota: 2_000_000, historyRevisions: 0 }, 100, 100_000);
  await expect(filling).rejects.toThrow('database space exceeded');
});
