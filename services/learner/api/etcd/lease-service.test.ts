import { status } from '@grpc/grpc-js';
import { expect, it } from 'vitest';
import { holdClock } from '../../../../test/support/clock.js';
import { startLocalLearner } from '../../../../test/support/local-learner.js';

const LEASE = 'etcdserverpb.Lease';
const ID = '9223372036854775807';

it('answers many renewals in order, and ends the stream when the client has closed its side', async () => {
  const { call, open } = await startLocalLearner();
  await call(`${LEASE}/LeaseGrant`, { ID, TTL: 60 });
  const ids = Array.from({ length: 2500 }, (_, index) => (index % 2 === 0 ? ID : `${index}`));
  const replies = await open(
    `${LEASE}/LeaseKeepAlive`,
    ids.map((id) => ({ ID: id })),
  ).toArray();
  expect(replies.map((reply) => [reply.ID, reply.TTL])).toEqual(ids.map((id) => [id, id === ID ? '60' : '0']));
  expect(await open(`${LEASE}/LeaseKeepAlive`, []).toArray()).toEqual([]);
});

it('refuses a malformed renewal', async () => {
  const { open } = await startLocalLearner();
  const stream = open(`${LEASE}/LeaseKeepAlive`, [Buffer.from([0x08])]);
  await expect(stream.next()).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
});

it('deletes the keys of an expired lease in one revision, and then knows the lease no more', async () => {
  const clock = holdClock();
  const { call, open } = await startLocalLearner();
  const { ID, TTL } = await call(`${LEASE}/LeaseGrant`, { TTL: 1 });
  expect(TTL).toBe('2');
  const keys = ['a', 'b'].map((key) => Buffer.from(key));
  await call('etcdserverpb.KV/Txn', { success: keys.toReversed().map((key) => ({ request_put: { key, lease: ID } })) });
  expect(await call(`${LEASE}/LeaseTimeToLive`, { ID, keys: true })).toMatchObject({ ID, grantedTTL: '2', keys });
  const watch = open('etcdserverpb.Watch/Watch', [
    { create_request: { range_end: Buffer.alloc(1), start_revision: 3 } },
  ]);
  await watch.next();
  clock.release();
  expect((await watch.next()).events).toMatchObject(
    keys.map((key) => ({ type: 'DELETE', kv: { key, mod_revision: '3' } })),
  );
  expect(await call(`${LEASE}/LeaseTimeToLive`, { ID })).toMatchObject({ TTL: '-1' });
  expect(await call(`${LEASE}/LeaseLeases`, {})).toMatchObject({ leases: [] });
});
