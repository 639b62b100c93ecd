import { expect, test } from 'vitest';
import { commandCodec } from '../../../../lib/public/commands.js';
import { connect, startLocalLearner } from '../../../../test/support/local-learner.js';
import { DENIED, outcomeOf, permission, startGuardedLearner } from '../../../../test/support/users.js';

const b = (text: string) => Buffer.from(text, 'latin1');
const inspect = (learner, name, request = {}) => learner.call(`synod.v1.InspectService/${name}`, request);
const apply = ({ replica }, ...commands) => replica.applySlot(commands.map((command) => commandCodec.encode(command)));
const put = (key, value = '', lease = 0) => ({ put: { key: b(key), value: b(value), lease } });
const grant = (ID) => ({ lease_grant: { ID, TTL: 600 } });

/** Lets a test move the learner's clock on. It shows whole milliseconds, since sums of fractions are not exact. */
function clockOf({ state }) {
  let nowMs = Math.ceil(state.host.now()) + 10_000;
  state.host.now = () => nowMs;
  return (ms) => (nowMs += ms);
}

test("locks of etcd's clients show who holds each, since the handover, and who waits", async () => {
  const learner = await startLocalLearner();
  const pass = clockOf(learner);
  await learner.call('etcdserverpb.Lease/LeaseGrant', { ID: 11, TTL: 600 });
  apply(learner, grant(10), grant(12), grant(13), put('jobs/a', '', 10), put('jobs/b', 'me', 11));
  apply(learner, put('jobs/d', '', 13), put('jobs/c', '', 12), put('jobs/inner/c', '', 12), put('jobs/plain', '', 12));
  pass(60_000);
  apply(learner, { lease_revoke: { ID: 10 } });
  pass(20_000);
  apply(learner, { lease_revoke: { ID: 13 } });
  pass(10_000);

  const { locks } = await inspect(learner, 'ListLocks');
  expect(locks.map(({ name, waiting }) => [String(name), waiting])).toEqual([
    ['jobs', '1'],
    ['jobs/inner', '0'],
  ]);
  expect(locks[0].contenders).toMatchObject([
    {
      lease: '11',
      value: b('me'),
      since: { ms: '30000', at_least: false },
      renewal: { origin: { address: expect.stringMatching(/^127\.0\.0\.1:/), agent: expect.stringMatching(/^grpc/) } },
    },
    { lease: '12', since: { ms: '90000', at_least: false }, renewal: null },
  ]);
  expect(await inspect(learner, 'ListLocks', { limit: 1 })).toMatchObject({ more: true, locks: { length: 1 } });

  apply(learner, { compact: { revision: learner.state.contents.keys.revision } });
  const [holder] = (await inspect(learner, 'ListLocks')).locks[0].contenders;
  expect(holder.since).toEqual({ ms: '10000', at_least: true });
});

test('leases show their age through renewals, and can be found by a key', async () => {
  const learner = await startLocalLearner();
  const pass = clockOf(learner);
  apply(learner, grant(1), grant(2), ...['a', 'b', 'c', 'd'].map((key) => put(key, '', 2)));
  pass(5000);
  await learner.open('etcdserverpb.Lease/LeaseKeepAlive', [{ ID: 2 }]).next();
  expect((await inspect(learner, 'ListLeases')).leases).toMatchObject([
    { id: '1', key_count: '0', ttl_seconds: '600', renewal: null },
    { id: '2', key_count: '4', keys: ['a', 'b', 'c'].map(b), since: { ms: '5000' }, renewal: { origin: {} } },
  ]);
  expect((await inspect(learner, 'ListLeases', { prefix: b('d') })).leases).toMatchObject([{ keys: [b('d')] }]);
  expect(await inspect(learner, 'ListLeases', { limit: 1 })).toMatchObject({ more: true, leases: { length: 1 } });
});

test('space by prefix adds up to what the quota counts, with history and deleted keys', async () => {
  const learner = await startLocalLearner();
  const large = 'x'.repeat(5000);
  apply(learner, put('/r/pods/1', large), put('/r/pods/2'), put('/r/nodes/1'), put('flat'), put('\xff\xff'));
  apply(learner, put('gone/1', large), put('gone/1', large), { delete_range: { key: b('gone/1') } });
  const measure = async (request) => {
    const { groups, total } = await inspect(learner, 'MeasureKeys', request);
    return { names: groups.map(({ prefix, keys }) => `${prefix.toString('latin1')} ${keys}`), total };
  };
  const { names, total } = await measure({ limit: 3 });
  expect(names).toEqual(['gone/ 0', '/r/ 3', 'flat 1']);
  expect(Number(total.live_bytes) + Number(total.history_bytes)).toBe(learner.state.contents.keyBytes);
  expect((await measure({ prefix: b('/'), depth: 2 })).names).toEqual(['/r/pods/ 2', '/r/nodes/ 1']);
  expect((await measure({ prefix: b('/r'), separator: b('o') })).names).toEqual(['/r/po 2', '/r/no 1']);
  expect((await measure({ prefix: b('\xff') })).names).toEqual(['\xff\xff 1']);
});

test('going through many keys takes many turns, and sees one revision', async () => {
  const learner = await startLocalLearner();
  apply(learner, ...Array.from({ length: 5000 }, (_, at) => put(`many/${at}`)));
  let looks = 0;
  // Each look at the clock ends the slice.
  learner.state.host.now = () => (looks += 1000);
  const { jobs } = learner.state;
  const begin = jobs.pace.begin.bind(jobs.pace);
  let slices = 0;
  jobs.pace.begin = (ms) => {
    if (++slices === 5) apply(learner, { delete_range: { key: b('many/'), range_end: b('many0') } });
    begin(ms);
  };
  expect((await inspect(learner, 'MeasureKeys')).total.keys).toBe('5000');
  for (const [name, request] of [['ListLocks'], ['ListLeases', { prefix: b('m') }]]) {
    slices = 5;
    await inspect(learner, name, request);
    expect(slices).toBeGreaterThan(50);
  }
});

test('clients are listed by their traffic, with their requests, failures and watches', async () => {
  const learner = await startLocalLearner();
  const busy = connect(learner.endpoint);
  await busy.call('etcdserverpb.KV/Put', put('k', 'x'.repeat(100_000)).put);
  await outcomeOf(busy.call('etcdserverpb.KV/Put', {}));
  await busy.open('etcdserverpb.Watch/Watch', [{ create_request: { key: b('k') } }]).next();
  const { clients, total } = await inspect(learner, 'ListClients', { limit: 1 });
  expect([total, clients]).toMatchObject([2, [{ requests: '2', errors: '1', open_calls: 1, watches: 1 }]]);
  expect(Number(clients[0].received_bytes)).toBeGreaterThan(100_000);
  expect(Number(clients[0].sent_bytes)).toBeGreaterThan(0);
});

test('slow requests name their key and their user, never a value or a password, and only the latest are kept', async () => {
  const { root, addUser } = await startGuardedLearner({ slowRequest: 0 });
  const user = await addUser('ann', permission('READWRITE', 'a', 'b'));
  const batch = (sequence, ...commands) => ({ client: 'c', sequence, commands });
  const compare = [{ key: b('a3'), target: 'VALUE', value: b('secret') }];
  await user.kv('Put', 'a1', { value: b('secret') });
  await outcomeOf(user.kv('Range', 'other'));
  await user
    .open('synod.v1.CommandService/Submit', [
      batch(1, put('a2', 'secret'), put('a')),
      batch(2, { txn: { compare } }),
      batch(3, { txn: { success: [{ request_put: put('a4', 'secret').put }] } }),
    ])
    .toArray();
  const { requests } = await inspect(root, 'ListSlowRequests');
  expect(requests.slice(-5)).toMatchObject([
    { operation: 'put', subject: b('a1'), error: '', origin: { user: 'ann' } },
    { operation: 'range', error: 'PERMISSION_DENIED' },
    { operation: 'batch', command: 'put', commands: 2, subject: b('a2') },
    { command: 'txn', subject: b('a3') },
    { command: 'txn', subject: b('a4') },
  ]);
  expect(JSON.stringify(requests.map((each) => ({ ...each, subject: String(each.subject) })))).not.toContain('secret');
  await root
    .open('synod.v1.CommandService/Submit', Array(300).fill({ commands: [{ range: { key: b('a') } }] }))
    .toArray();
  expect((await inspect(root, 'ListSlowRequests')).requests).toHaveLength(256);
});

test('a user sees locks and space only under a prefix that it may read, and nothing else', async () => {
  const user = await (await startGuardedLearner()).addUser('ann', permission('READ', 'a', 'b'));
  const ask = (name, prefix) => outcomeOf(inspect(user, name, { prefix: b(prefix) }));
  for (const name of ['ListLocks', 'MeasureKeys']) {
    expect([await ask(name, 'a'), await ask(name, ''), await ask(name, 'b')]).toEqual(['ok', DENIED, DENIED]);
  }
  expect(await ask('ListLeases', 'a')).toBe(DENIED);
});
