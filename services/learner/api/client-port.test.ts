import { Metadata, status } from '@grpc/grpc-js';
import { describe, expect, test, vi } from 'vitest';
import { connect, startLocalLearner } from '../../../test/support/local-learner.js';

const b = (text: string) => Buffer.from(text);
const KV = 'etcdserverpb.KV';
const LOG = 'synod.v1.LogService';
const CLUSTER = 'synod.v1.ClusterService';

describe("etcd's KV service", () => {
  test('writes and reads, with a full header', async () => {
    const { call } = await startLocalLearner();
    const { header } = await call(`${KV}/Put`, { key: b('k'), value: b('v') });
    expect(header).toMatchObject({ revision: '2', raft_term: '1', cluster_id: String(0xc1a57e4000000001n) });
    expect(header.member_id).not.toBe('0');
    expect(await call(`${KV}/Range`, { key: b('k') })).toMatchObject({ header, count: '1', kvs: [{ value: b('v') }] });
  });

  test('names what is wrong with a request, without a quorum and without using a slot', async () => {
    const { call, replica } = await startLocalLearner();
    replica.hasLeader = false;
    const cases: [object, string][] = [
      [{ value: b('v') }, 'etcdserver: key is not provided'],
      [{ key: b('k'), value: Buffer.alloc(1600 * 1024) }, 'etcdserver: request is too large'],
      [Buffer.from([0x0a, 0x05, 0x61]), 'malformed message: field 1 is cut short'],
    ];
    for (const [request, details] of cases) {
      await expect(call(`${KV}/Put`, request)).rejects.toMatchObject({ code: status.INVALID_ARGUMENT, details });
    }
    expect(replica.appliedSlot).toBe(0);
  });

  test('with no quorum it says why before the deadline, and still serves stale reads', async () => {
    const { call, replica } = await startLocalLearner();
    await call(`${KV}/Put`, { key: b('k') });
    replica.hasLeader = false;
    const waitInVain = replica.barrier.bind(replica);
    const barrier = vi.spyOn(replica, 'barrier').mockImplementation(() => waitInVain(0));
    await expect(call(`${KV}/Range`, { key: b('k') }, { timeoutMs: 50_000 })).rejects.toThrow('no quorum');
    const [[allowedMs]] = barrier.mock.calls;
    expect(allowedMs).toBeGreaterThan(25_000);
    expect(allowedMs).toBeLessThanOrEqual(49_800);
    const metadata = new Metadata();
    metadata.set('hasleader', 'true');
    await expect(call(`${KV}/Put`, { key: b('k') }, { metadata })).rejects.toThrow('etcdserver: no leader');
    expect((await call(`${KV}/Range`, { key: b('k'), serializable: true })).count).toBe('1');
  });

  test('counts requests and errors by operation', async () => {
    const { call, registry } = await startLocalLearner();
    await call(`${KV}/Put`, { key: b('k') });
    await expect(call(`${KV}/Range`, { key: b('k'), revision: 9 })).rejects.toThrow('future revision');
    const text = await registry.metrics();
    expect(text).toContain('synod_request_duration_seconds_count{operation="put"} 1');
    expect(text).toContain('synod_request_errors_total{operation="range",code="OUT_OF_RANGE"} 1');
    expect(text).toContain('synod_alarm{kind="no_space"} 0');
  });
});

describe('logs', () => {
  test('errors carry the real offsets in trailers', async () => {
    const { call } = await startLocalLearner();
    await call(`${LOG}/Append`, { log: 'a', values: [b('0'), b('1'), b('2')] });
    await call(`${LOG}/Trim`, { log: 'a', before_offset: 2 });
    const conflict = await call(`${LOG}/Append`, { log: 'a', values: [b('x')], expected_offset: 0 }).catch((e) => e);
    expect([conflict.code, conflict.metadata.get('synod-next-offset')]).toEqual([status.FAILED_PRECONDITION, ['3']]);
    const trimmed = await call(`${LOG}/ReadLog`, { log: 'a', offset: 0 }).catch((error) => error);
    expect([trimmed.code, trimmed.metadata.get('synod-first-offset')]).toEqual([status.OUT_OF_RANGE, ['2']]);
  });

  test('a follower gets old entries, then new ones, and hears of a deletion', async () => {
    const { call, open } = await startLocalLearner();
    await call(`${LOG}/Append`, { log: 'a', values: [b('0'), b('1')] });
    const follow = open(`${LOG}/Follow`, [{ log: 'a', offset: 1 }]);
    expect(await follow.next()).toMatchObject({ offset: '1', values: [b('1')] });
    await call(`${LOG}/Append`, { log: 'a', values: [b('2')] });
    expect(await follow.next()).toMatchObject({ offset: '2', values: [b('2')], next_offset: '3' });
    const ended = follow.next().catch((error) => error);
    await call(`${LOG}/DeleteLog`, { log: 'a' });
    expect(await ended).toMatchObject({ code: status.NOT_FOUND });
  });

  test('a follower waits for a log and an offset that are not there yet, until the port closes', async () => {
    const { call, open, port } = await startLocalLearner();
    const follow = open(`${LOG}/Follow`, [{ log: 'a', offset: 1 }]);
    expect((await follow.next()).values).toEqual([]);
    for (const value of ['0', '1']) await call(`${LOG}/Append`, { log: 'a', values: [b(value)] });
    expect(await follow.next()).toMatchObject({ offset: '1', values: [b('1')] });
    const ended = follow.next().catch((error) => error);
    await port.close();
    expect(await ended).toMatchObject({ code: status.UNAVAILABLE });
  });
});

test('a register keeps its first value, which may be empty', async () => {
  const { call } = await startLocalLearner();
  const [write, read] = ['synod.v1.RegisterService/Write', 'synod.v1.RegisterService/Read'];
  expect((await call(read, { name: 'r' })).value).toBeUndefined();
  expect(await call(write, { name: 'r' })).toMatchObject({ won: true });
  expect(await call(write, { name: 'r', value: b('late') })).toMatchObject({ won: false, value: b('') });
  expect((await call(read, { name: 'r' })).value).toEqual(b(''));
  await expect(call(write, { name: 'a\nb' })).rejects.toThrow('control character');
  await expect(call(write, { name: 'big', value: Buffer.alloc(65 * 1024) })).rejects.toThrow('at most 65536 bytes');
});

test('the mode and the membership can be changed, with checked arguments', async () => {
  const { call, replica } = await startLocalLearner();
  await call(`${CLUSTER}/SetMode`, { mode: 'MODE_FAST' });
  await call(`${CLUSTER}/ChangeMembership`, { add: { name: 'a3', address: 'host:1' }, quorums: { fast: 3 } });
  expect(replica.changes).toEqual([{ kind: 'add', name: 'a3', address: 'host:1', quorums: { fast: 3 } }]);
  expect(await call(`${CLUSTER}/Status`, {})).toMatchObject({ mode: 'MODE_FAST', epoch: '2', healthy: true });
  await expect(call(`${CLUSTER}/SetMode`, {})).rejects.toThrow('the mode must be');
  await expect(call(`${CLUSTER}/ChangeMembership`, { add: { name: 'a', address: 'x' } })).rejects.toThrow('address');
  await expect(call(`${CLUSTER}/ChangeMembership`, {})).rejects.toThrow('name a change');
});

describe('limits', () => {
  test('a quota from the settings refuses growth, raises an alarm, and lets go when there is room', async () => {
    const { call } = await startLocalLearner({ keyQuota: 4096, historyRevisions: 0 });
    await call(`${KV}/Put`, { key: b('big'), value: Buffer.alloc(5000) });
    await expect(call(`${KV}/Put`, { key: b('k') })).rejects.toThrow('database space exceeded');
    expect(await call(`${CLUSTER}/Status`, {})).toMatchObject({
      healthy: false,
      alarms: [{ kind: 'ALARM_KIND_NO_SPACE' }],
    });
    const { header } = await call(`${KV}/DeleteRange`, { key: b('big') });
    await call(`${KV}/Compact`, { revision: header.revision });
    await call(`${KV}/Put`, { key: b('k') });
    expect((await call(`${CLUSTER}/Status`, {})).alarms).toEqual([]);
  });

  test("registers count against the logs' quota once they are carried; then only new ones are refused", async () => {
    const { call } = await startLocalLearner({ logQuota: 4096 });
    const write = (name: string) => call('synod.v1.RegisterService/Write', { name, value: Buffer.alloc(5000) });
    await write('first');
    await call(`${CLUSTER}/ChangeMembership`, { renew: {} });
    await expect(write('second')).rejects.toThrow('raise --log-quota');
    expect((await write('first')).won).toBe(true);
  });

  test('a greedy connection is refused at half the limit, and another is still served', async () => {
    const { call, replica, endpoint } = await startLocalLearner({ maxRequests: 20 });
    replica.hasLeader = false;
    const greedy = Array.from({ length: 100 }, () => call(`${KV}/Put`, { key: b('k') }).catch((error) => error));
    expect(await greedy[99]).toMatchObject({ code: 8, details: 'etcdserver: too many requests' });
    expect(await connect(endpoint).call(`${KV}/Range`, { key: b('k'), serializable: true })).toBeDefined();
    replica.hasLeader = true;
    expect((await Promise.all(greedy)).filter((outcome) => !(outcome instanceof Error))).toHaveLength(10);
    await call(`${KV}/Put`, { key: b('k') });
  });

  test('streams have a limit, and one that ends makes room', async () => {
    const { open } = await startLocalLearner({ maxStreams: 4 });
    const follow = () => open(`${LOG}/Follow`, [{ log: 'a' }]);
    const held = [follow(), follow()];
    await Promise.all(held.map((stream) => stream.next()));
    await expect(follow().next()).rejects.toThrow('too many streams');
    held[0].cancel();
    await expect.poll(() => follow().next()).toMatchObject({ offset: '0' });
  });
});
