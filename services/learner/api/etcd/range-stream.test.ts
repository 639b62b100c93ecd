import { expect, it } from 'vitest';
import { startLocalLearner } from '../../../../test/support/local-learner.js';

const ALL = { key: Buffer.of(0), range_end: Buffer.of(0) };

it('gives a range in parts at one revision, with the header and the totals in the last', async () => {
  const { call, open } = await startLocalLearner();
  for (let index = 10; index < 50; index++) {
    await call('etcdserverpb.KV/Put', { key: Buffer.from(`${index}`), value: Buffer.alloc(100_000, index) });
  }
  const { kvs, header } = await call('etcdserverpb.KV/Range', { ...ALL, limit: 35 });
  const stream = open('etcdserverpb.KV/RangeStream', [{ ...ALL, limit: 35 }]);
  const parts = [(await stream.next()).range_response];
  await call('etcdserverpb.KV/DeleteRange', ALL);
  for (let part = await stream.next(); part; part = await stream.next()) parts.push(part.range_response);

  const bytesOf = (list) => Buffer.concat(list.flatMap(({ key, value }) => [key, value]));
  expect(bytesOf(parts.flatMap((part) => part.kvs)).equals(bytesOf(kvs))).toBe(true);
  expect(parts.length).toBeGreaterThan(3);
  expect(parts.pop()).toMatchObject({ header, more: true, count: '40' });
  for (const part of parts) expect(part).toMatchObject({ header: null, more: false, count: '0' });
});
