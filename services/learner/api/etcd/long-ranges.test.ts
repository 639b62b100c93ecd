import { expect, it, vi } from 'vitest';
import { commandCodec } from '../../../../lib/public/commands.js';
import { checkpoint, startLocalLearner } from '../../../../test/support/local-learner.js';
import { LongRanges } from './long-ranges.js';

const RANGE = 'etcdserverpb.KV/Range';
const ALL = { key: Buffer.from('k'), range_end: Buffer.from('l') };
const keyOf = (number: number) => Buffer.from(`k${number}`);

async function start() {
  const learner = await startLocalLearner();
  const apply = (...commands) => learner.replica.applySlot(commands.map(commandCodec.encode));
  const fill = (value: string) =>
    apply(...Array.from({ length: 3500 }, (_, number) => ({ put: { key: keyOf(number), value: Buffer.from(value) } })));
  fill('old');
  /** Runs `meanwhile` between the first two slices of the next long read. */
  const interrupt = (meanwhile: () => void) => {
    const { index } = learner.state.contents.keys;
    const spy = vi.spyOn(index, 'scan').mockImplementation((...args) => {
      spy.mockRestore();
      index.scan(...args);
      setImmediate(meanwhile);
    });
  };
  return { ...learner, apply, fill, interrupt };
}

it('gives what a read in one go gives', async () => {
  const { call, apply } = await start();
  apply({ delete_range: { key: keyOf(20), range_end: keyOf(22) } });
  const sliced = vi.spyOn(LongRanges.prototype, 'read');
  const variants = [
    {},
    { limit: 1001 },
    { limit: 3500, revision: 3501 },
    { keys_only: true },
    { revision: 2 },
    { revision: 1 },
  ];
  for (const options of variants) {
    const request_range = { ...ALL, ...options };
    const { responses } = await call('etcdserverpb.KV/Txn', { success: [{ request_range }] });
    const { header, ...expected } = responses[0].response_range;
    const { header: full, ...actual } = await call(RANGE, request_range);
    expect([full.revision, JSON.stringify(actual)]).toEqual([header.revision, JSON.stringify(expected)]);
  }
  expect(sliced).toHaveBeenCalledTimes(variants.length);
  sliced.mockRestore();
  await expect(call(RANGE, { ...ALL, revision: 9999 })).rejects.toThrow('future revision');
});

it('lets writes in between, and does not see them', async () => {
  const { call, apply, interrupt, state } = await start();
  interrupt(() => apply({ delete_range: ALL }));
  const { header, kvs, count } = await call(RANGE, ALL);
  expect([header.revision, kvs.length, count, state.contents.keys.revision]).toEqual(['3501', 3500, '3500', 3502]);
});

it('starts again, or fails as compacted, when its revision is freed in between', async () => {
  const { call, apply, fill, interrupt, state } = await start();
  const replaceAll = () => {
    fill('new');
    apply({ compact: { revision: state.contents.keys.revision } });
    checkpoint(state);
  };
  interrupt(replaceAll);
  const { header, kvs } = await call(RANGE, ALL);
  expect([header.revision, kvs.filter(({ value }) => `${value}` === 'new').length]).toEqual(['7001', 3500]);
  interrupt(replaceAll);
  await expect(call(RANGE, { ...ALL, revision: 7001 })).rejects.toThrow('has been compacted');
});
