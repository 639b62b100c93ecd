import { describe, expect, it } from 'vitest';
import { startLocalLearner } from '../../../../test/support/local-learner.js';

const PUT = 'etcdserverpb.KV/Put';

async function overwrite(settings: object, times: number, bytes: number) {
  const { call, state } = await startLocalLearner(settings);
  for (let count = 0; count < times; count++) {
    await call(PUT, { key: Buffer.from('k'), value: Buffer.alloc(bytes) });
  }
  return state.contents.keys;
}

it('keeps the revisions asked for, and little more', async () => {
  const { revision, history } = await overwrite({ historyRevisions: 50 }, 200, 1);
  await expect.poll(() => revision - history.compacted).toBeLessThanOrEqual(55);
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

describe('with no setting', () => {
  /** Overwrites a key until old versions would take three quarters of the quota. Gives the compacted revision. */
  async function fill({ call, state }, times = 15) {
    for (let count = 0; count < times; count++)
      await call(PUT, { key: Buffer.from('k'), value: Buffer.alloc(100_000) });
    await call('etcdserverpb.KV/Range', { key: Buffer.from('k') });
    return state.contents.keys.history.compacted;
  }
  async function start(settings = {}) {
    const learner = await startLocalLearner({ keyQuota: 2_000_000, ...settings });
    learner.state.enterLevel(2);
    return learner;
  }
  const COMPACT = ['etcdserverpb.KV/Compact', { revision: 1 }] as const;

  it.each([
    ['has compacted', ...COMPACT],
    ["writes Kubernetes' objects", PUT, { key: Buffer.from('/registry/namespaces/default') }],
    ['announces its compactions as Kubernetes does', PUT, { key: Buffer.from('compact_rev_key') }],
  ])('leaves the history to a client that %s, until the quota is nearly used up', async (_name, path, request) => {
    const learner = await start();
    await learner.call(path, request);
    expect(await fill(learner)).toBeLessThanOrEqual(1);
    expect(await fill(learner)).toBeGreaterThan(1);
  });

  it("does not take its own compactions for a client's", async () => {
    const learner = await start();
    expect(await fill(learner)).toBeGreaterThan(1);
    await fill(learner);
    expect(learner.state.contents.keys.history.bytes).toBeLessThan(1_100_000);
  });

  it('takes over again when no client has compacted for over a day', async () => {
    const learner = await start();
    await learner.call(...COMPACT);
    expect(await fill(learner)).toBe(1);
    const later = learner.state.host.now() + 26 * 3_600_000;
    learner.state.host.now = () => later;
    await fill(learner, 1);
    await expect.poll(() => learner.state.contents.keys.history.compacted).toBeGreaterThan(1);
  });

  it('is not held back once the operator gives a number', async () => {
    const learner = await start({ historyRevisions: 100_000 });
    await learner.call(...COMPACT);
    expect(await fill(learner)).toBeGreaterThan(1);
  });
});
