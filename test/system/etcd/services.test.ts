import { createHash } from 'node:crypto';
import { status } from '@grpc/grpc-js';
import { expect, it, vi } from 'vitest';
import { startProgram, synod } from '../../support/cli.js';
import { connect as connectLibrary } from '../../support/client.js';
import { SMALL, startCluster } from '../../support/cluster.js';
import { pinnedTool } from '../../support/etcd-releases.js';
import { connect } from '../../support/local-learner.js';
import { eventually } from '../../support/writer.js';
import { comparable, outcome, rangeStream, type Side, startBoth } from './both.js';
import { leaderOf } from './leader.js';

// What random calls do not reach. Each script runs on etcd 3.7 and on Synod, and must give the same on both.

const b = (text: string) => Buffer.from(text);
const prefix = (name: string) => ({ key: b(`${name}/`), range_end: b(`${name}0`) });
const STATUS = 'etcdserverpb.Maintenance/Status';
const MB = 1_000_000;

async function onBoth<T>({ etcd, learners }, script: (side: Side, address: string) => Promise<T>) {
  const expected = await script(connect(etcd), etcd);
  expect(await script(connect(learners[0]), learners[0])).toEqual(expected);
  return expected;
}

async function etcdctl(endpoints: string[], ...args: string[]) {
  const flags = [`--endpoints=${endpoints.join(',')}`, '--dial-timeout=20s', '--command-timeout=20s'];
  return startProgram(await pinnedTool('etcdctl'), [...flags, ...args]);
}

const untilQueued = (side: Side, name: string, count: number) =>
  eventually(async () => expect((await side.call('etcdserverpb.KV/Range', prefix(name))).count).toBe(`${count}`));

it('locks, elects and answers probes as etcd does', async () => {
  const both = await startBoth(SMALL);
  const told = await onBoth(both, async (side) => {
    const told = [];
    const ask = async (method: string, request: object) => {
      const reply = await outcome(side, [method, request]);
      told.push([method, reply]);
      return reply;
    };
    const [lock, election] = ['v3lockpb.Lock', 'v3electionpb.Election'];
    for (const ID of [10, -11, 12]) await ask('Lease/LeaseGrant', { ID, TTL: 600 });
    const name = b('n');
    const { key } = await ask(`${lock}/Lock`, { name, lease: 10 });
    const expiring = outcome(side, [`${lock}/Lock`, { name, lease: 12 }]);
    await untilQueued(side, 'n', 2);
    const next = outcome(side, [`${lock}/Lock`, { name, lease: -11 }]);
    await untilQueued(side, 'n', 3);
    await ask('Lease/LeaseRevoke', { ID: 12 });
    await ask(`${lock}/Unlock`, { key: b(key) });
    told.push(await expiring, await next);
    // At the deadline etcd resets the stream, which may come before the client's own timer.
    await expect(side.call(`${lock}/Lock`, { name, lease: 10 }, { timeoutMs: 1500 })).rejects.toMatchObject({
      code: expect.toBeOneOf([status.DEADLINE_EXCEEDED, status.CANCELLED]),
    });
    await untilQueued(side, 'n', 1);
    for (const key of ['n/-b', 'missing']) await ask(`${lock}/Unlock`, { key: b(key) });
    // etcd gives these texts with the code UNKNOWN.
    told.push((await outcome(side, [`${lock}/Lock`, { name, lease: 99 }])).details);
    told.push((await outcome(side, [`${lock}/Unlock`, {}])).details);

    await ask(`${election}/Leader`, { name });
    const { leader } = await side.call(`${election}/Campaign`, { name, lease: 10, value: b('one') });
    const observer = side.open(`${election}/Observe`, [{ name }]);
    const observe = async () => told.push(comparable(await observer.next()));
    await observe();
    await ask(`${election}/Proclaim`, { leader, value: b('two') });
    await observe();
    const successor = side.call(`${election}/Campaign`, { name, lease: -11, value: b('three') });
    await untilQueued(side, 'n', 2);
    await ask(`${election}/Resign`, { leader: { ...leader, rev: 2 } });
    await ask(`${election}/Leader`, { name });
    await ask(`${election}/Resign`, { leader });
    told.push(comparable(leader), comparable((await successor).leader));
    await observe();
    for (const request of [{ leader }, {}]) {
      for (const method of ['Proclaim', 'Resign']) await ask(`${election}/${method}`, request);
    }
    return told;
  });
  expect(JSON.stringify(told)).toMatch(/session is expired.*no leader.*three.*not leader/);

  await onBoth(both, async (_side, address) => {
    const page = async (path: string, body?: string) => {
      const reply = await fetch(`http://${address}${path}`, body ? { method: 'POST', body } : {});
      const text = await reply.text();
      return [reply.status, body ? comparable(JSON.parse(text)) : text.split('\n').sort()];
    };
    const pages = ['/livez?verbose', '/readyz?verbose&exclude=non_learner', '/readyz/linearizable_read', '/health'];
    const json = [await page('/v3/lock/lock', '{"name": "ag==", "lease": 10}')];
    json.push(await page('/v3/election/leader', '{"name": "ag=="}'), await page('/v3/lock/unlock', '{"key": "ai9h"}'));
    return [await Promise.all(pages.map((path) => page(path))), json];
  });
});

it('gives replies and events as large as etcd gives', { timeout: 300_000 }, async () => {
  const digest = (kvs) => {
    const hash = createHash('sha256');
    for (const { key, value, mod_revision } of kvs) hash.update(key).update(value).update(mod_revision);
    return [kvs.length, hash.digest('hex')];
  };
  const sizes = await onBoth(await startBoth(SMALL), async (side) => {
    const fill = async (name: string, count: number, bytes: number) => {
      const each = Math.floor((1.45 * MB) / bytes);
      for (let from = 0; from < count; from += each) {
        const success = Array.from({ length: Math.min(each, count - from) }, (_, index) => ({
          request_put: { key: b(`${name}/${from + index}`), value: Buffer.alloc(bytes, from + index) },
        }));
        await side.call('etcdserverpb.KV/Txn', { success });
      }
    };
    const patient = { timeoutMs: 120_000 };
    await fill('pods', 10_000, 14_000);
    const page = { ...prefix('pods'), limit: 10_000 };
    const listed = digest((await side.call('etcdserverpb.KV/Range', page, patient)).kvs);
    expect(digest((await rangeStream(side, page)).kvs)).toEqual(listed);

    await fill('few', 22, MB);
    const deleted = await side.call('etcdserverpb.KV/DeleteRange', { ...prefix('few'), prev_kv: true }, patient);

    await fill('many', 200, MB);
    const watch = side.open('etcdserverpb.Watch/Watch');
    watch.write({ create_request: { ...prefix('many'), prev_kv: true, fragment: true } });
    await watch.next();
    await side.call('etcdserverpb.KV/DeleteRange', prefix('many'), patient);
    const before = [];
    for (let more = true; more; ) {
      const { events, fragment } = await watch.next();
      before.push(...events.map(({ prev_kv }) => prev_kv));
      more = fragment;
    }
    return [listed, digest(deleted.prev_kvs), digest(before)];
  });
  expect(sizes.map(([count]) => count)).toEqual([10_000, 22, 200]);
});

it('takes what an etcd with raised limits takes, through failures and a backup', { timeout: 300_000 }, async () => {
  const learner = ['--request-limit=10MiB', '--max-txn-ops=1000'];
  const both = await startBoth({ flags: { learner } }, ['--max-request-bytes=10485760', '--max-txn-ops=1000']);
  const { cluster } = both;
  const txnOf = (count: number) => ({
    success: Array.from({ length: count }, (_, index) => ({ request_put: { key: b(`${index}`) } })),
  });
  await eventually(() => connect(both.learners[0]).call('etcdserverpb.KV/Txn', { failure: txnOf(1000).success }));
  const codes = await onBoth(both, async (side) => {
    const codes = [];
    for (const count of [1000, 1001]) codes.push((await outcome(side, ['KV/Txn', txnOf(count)])).code);
    for (const bytes of [10_485_000, 10_486_000, 11.1 * MB]) {
      codes.push((await outcome(side, ['KV/Put', { key: b('large'), value: Buffer.alloc(bytes, 7) }])).code);
    }
    return codes;
  });
  expect(codes).toEqual([undefined, 3, undefined, 3, 8]);

  const value = Buffer.alloc(10_485_000, 8);
  await cluster.kill('learner-1');
  const client = connectLibrary({ endpoints: both.learners.slice(0, 1) }, { failoverMs: 10_000 });
  await Promise.all([client.put('large', value), client.log('large').append(value), client.put('other', value)]);
  await cluster.kill(await vi.waitUntil(async () => (await client.status()).leader, 30_000));
  cluster.launch('learner-1');
  const backup = await synod(['backup', '-', '--timeout=30s'], { endpoints: both.learners.slice(0, 1) });
  const restored = await startCluster(SMALL);
  expect(await synod(['restore', '-'], { endpoints: restored.endpoints, input: backup.stdoutBytes })).toMatchObject({
    code: 0,
  });
  for (const endpoint of [both.learners[1], restored.endpoints[0]]) {
    const reader = connectLibrary({ endpoints: [endpoint] }, { failoverMs: 10_000 });
    const found = [await reader.get('large'), ...(await reader.log('large').read())];
    expect(found.map((each) => each.value.equals(value))).toEqual([true, true]);
  }
  await expect(connectLibrary(restored).put('large', value)).rejects.toThrow('--request-limit');
});

it("warns whoever gives it etcd's flag for the largest request, and names the right one", async () => {
  const cluster = await startCluster({ ...SMALL, flags: { learner: ['--max-request-bytes=10485760'] } });
  expect(cluster.process('learner-0').logTail(100)).toMatch(/"warn".*--request-limit/);
  expect((await synod(['status'], cluster)).stdout).toMatch(/Warning.*--request-limit/);
  expect((await synod(['learner', '--max-request-bytes=1572864'])).stderr).toContain('--request-limit');
});

it('shares a lock between the service, the library and etcdctl, and lets etcdctl move the leader', async () => {
  const cluster = await startCluster();
  const side = connect(cluster.endpoints[1]);
  const { key } = await side.call('v3lockpb.Lock/Lock', { name: b('n') });
  const holders: string[] = [];
  const library = connectLibrary(cluster)
    .lock('n')
    .finally(() => holders.push('library'));
  await untilQueued(side, 'n', 2);
  const theirs = await etcdctl(cluster.endpoints, 'lock', 'n');
  await untilQueued(side, 'n', 3);
  const service = side.call('v3lockpb.Lock/Lock', { name: b('n') }).finally(() => holders.push('service'));
  await untilQueued(side, 'n', 4);
  expect(holders).toEqual([]);
  await side.call('v3lockpb.Lock/Unlock', { key });
  await (await library).release();
  await theirs.waitFor(/^n\//);
  expect(holders).toEqual(['library']);
  theirs.child.kill('SIGINT');
  await service;

  await leaderOf(cluster);
  const statuses = () => Promise.all(cluster.endpoints.map((each) => connect(each).call(STATUS, {})));
  const [first, second] = (await statuses()).map(({ header }) => header.member_id);
  const move = async (id: string) =>
    (await etcdctl(cluster.endpoints, 'move-leader', BigInt(id).toString(16))).finished;
  expect((await move('1')).stderr).toContain('bad leader transferee');
  await expect(side.call('etcdserverpb.Maintenance/MoveLeader', { targetID: first })).rejects.toThrow('not leader');
  expect(await move(second)).toMatchObject({ code: 0 });
  await eventually(async () => expect((await statuses()).map(({ leader }) => leader)).toEqual([second, second]));
  await cluster.kill('learner-1');
  await eventually(async () => expect((await connect(cluster.endpoints[0]).call(STATUS, {})).leader).toBe(first));
});
