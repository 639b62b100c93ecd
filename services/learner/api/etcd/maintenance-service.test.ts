import { Client, credentials, status } from '@grpc/grpc-js';
import { expect, it, onTestFinished } from 'vitest';
import { checkpoint, startLocalLearner } from '../../../../test/support/local-learner.js';
import { NOT_BUILT } from './not-built.js';

const MAINTENANCE = 'etcdserverpb.Maintenance';
const PUT = 'etcdserverpb.KV/Put';
const key = Buffer.from('k');

it('names a leader among the members, and none when the cluster has none', async () => {
  const { call, replica, endpoint } = await startLocalLearner();
  const { leader, header, dbSize, raftTerm } = await call(`${MAINTENANCE}/Status`, {});
  const { members } = await call('etcdserverpb.Cluster/MemberList', {});
  expect(members).toMatchObject([{ ID: leader, name: 'learner-0', clientURLs: [`http://${endpoint}`] }]);
  expect(header).toMatchObject({ member_id: leader, raft_term: raftTerm });
  expect(Number(dbSize)).toBeGreaterThan(0);
  replica.hasLeader = false;
  expect(await call(`${MAINTENANCE}/Status`, {})).toMatchObject({ leader: '0', errors: ['etcdserver: no leader'] });
});

it.each(['0', '12345', 'own'])('raises, lists and clears an alarm for member %s', async (member) => {
  const { call } = await startLocalLearner();
  const memberID = member === 'own' ? (await call(`${MAINTENANCE}/Status`, {})).leader : member;
  const alarm = { memberID, alarm: 'NOSPACE' };
  const ask = async (request: object) => (await call(`${MAINTENANCE}/Alarm`, request)).alarms;
  expect(await ask({ ...alarm, action: 'ACTIVATE' })).toEqual([alarm]);
  expect([await ask({}), await ask({ alarm: 'CORRUPT' })]).toEqual([[alarm], []]);
  await expect(call(PUT, { key })).rejects.toThrow('database space exceeded');
  expect(await ask({ ...alarm, action: 'DEACTIVATE' })).toEqual([alarm]);
  expect(await ask({})).toEqual([]);
  await call(PUT, { key });
  await expect(ask({ action: 9, alarm: 'NOSPACE' })).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
});

it('says why an alarm that ends by itself cannot be cleared', async () => {
  const { call } = await startLocalLearner({ keyQuota: 1024 });
  await call(PUT, { key, value: Buffer.alloc(2000) });
  await expect(call(`${MAINTENANCE}/Alarm`, { action: 'DEACTIVATE', alarm: 'NOSPACE' })).rejects.toThrow('--key-quota');
});

it('hashes the keys of a past revision as it did then', async () => {
  const { call } = await startLocalLearner();
  await call(PUT, { key });
  const { hash } = await call(`${MAINTENANCE}/Hash`, {});
  await call(PUT, { key });
  expect(await call(`${MAINTENANCE}/HashKV`, { revision: 2 })).toMatchObject({ hash, hash_revision: '2' });
  expect((await call(`${MAINTENANCE}/HashKV`, {})).hash).not.toBe(hash);
  await expect(call(`${MAINTENANCE}/HashKV`, { revision: 9 })).rejects.toThrow('future revision');
});

it('gives disk space back when asked to defragment', async () => {
  const { call, state } = await startLocalLearner();
  for (let count = 0; count < 10; count++) await call(PUT, { key, value: Buffer.alloc(1_000_000) });
  checkpoint(state);
  await call(PUT, { key });
  await call('etcdserverpb.KV/Compact', { revision: 12 });
  checkpoint(state);
  expect(state.diskBytes).toBeGreaterThan(10_000_000);
  await call(`${MAINTENANCE}/Defragment`, {});
  expect(state.diskBytes).toBeLessThan(2_000_000);
});

it('answers what is not built with a status that says so', async () => {
  const { call, endpoint } = await startLocalLearner();
  const client = new Client(endpoint, credentials.createInsecure());
  onTestFinished(() => client.close());
  for (const { path } of NOT_BUILT) {
    const error = await new Promise((resolve) =>
      client.makeUnaryRequest(`/${path}`, Buffer.from, Buffer.from, key, resolve),
    );
    expect(error).toMatchObject({ code: status.UNIMPLEMENTED, details: expect.stringContaining('is not supported: ') });
  }
  expect(await call('etcdserverpb.Auth/AuthStatus', {})).toMatchObject({ enabled: false });
});
