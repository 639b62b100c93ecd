import { hostname } from 'node:os';
import { expect, it, vi } from 'vitest';
import { connect } from '../test/support/client.js';
import { holdClock } from '../test/support/clock.js';
import { startLocalLearner } from '../test/support/local-learner.js';

const WAIT = { timeout: 30_000 };
const LONG = { ttlSeconds: 600 };
const HELD = { code: 'conflict', message: '"jobs" is held' };

async function twoClients() {
  const { endpoint, port } = await startLocalLearner();
  return [connect({ endpoints: [endpoint] }), connect({ endpoints: [endpoint] }), port];
}

const countUnder = async (client, prefix) => (await client.range({ prefix }, { countOnly: true })).count;

it('waits neither for a lock with a longer name nor for data under its own', async () => {
  const [client, other] = await twoClients();
  await other.lock('jobs/a');
  await other.put('jobs/1', 'data');
  const lock = await client.lock('jobs', { wait: false });
  await other.lock('jobs/b', { wait: false });
  await expect(other.lock('jobs', { wait: false })).rejects.toMatchObject(HELD);
  await expect(client.lock('jobs/a', { wait: false })).rejects.toMatchObject({ code: 'conflict' });
  await lock.release();
  await other.lock('jobs', { wait: false });
});

it("waits for a holder that follows etcd's recipe, behind pages of other keys", async () => {
  const [client, other] = await twoClients();
  const lease = await other.lease(600);
  const key = `jobs/${lease.id.toString(16)}`;
  await other.put(key, '', { lease });
  const crowd = Array.from({ length: 1100 }, (_, index) => [`jobs/!/${index}`, `jobs/#${index}`]).flat();
  await Promise.all(crowd.map((each) => other.put(each, '')));
  await expect(client.lock('jobs', { wait: false })).rejects.toMatchObject(HELD);
  await other.put(key, 'put again, without its lease');
  await other.put('jobs/newest', '');
  await expect(client.lock('jobs', { wait: false })).rejects.toMatchObject(HELD);

  const waiter = client.lock('jobs');
  await vi.waitUntil(async () => (await countUnder(other, 'jobs/')) === crowd.length + 3, WAIT);
  await other.delete(key);
  expect((await waiter).signal.aborted).toBe(false);
});

it('counts any key with a lease as a contender, however short its id', async () => {
  const [client, other] = await twoClients();
  await other.put('jobs/7', '', { lease: await other.lease(600) });
  await expect(client.lock('jobs', { wait: false })).rejects.toMatchObject(HELD);
  await other.put('jobs/a/newest', '');
  await expect(client.lock('jobs', { wait: false })).rejects.toMatchObject(HELD);
});

it('does not take the leader of a longer name for its own', async () => {
  const [client] = await twoClients();
  await client.election('chair/deputy').campaign('deputy');
  const chair = client.election('chair');
  expect(await chair.leader()).toBeUndefined();
  await chair.campaign('ann');
  expect((await chair.leader()).text).toBe('ann');
});

it('stores who holds it', async () => {
  const [client] = await twoClients();
  const holderOf = async (lock) => (await client.get(lock.key)).text;
  expect(await holderOf(await client.lock('a'))).toContain(`${hostname()} pid ${process.pid} (`);
  expect(await holderOf(await client.lock('b', { holder: 'nightly report' }))).toBe('nightly report');
});

it('gives up its locks and its places in queues on closing, and keeps its plain leases', async () => {
  // A client that closes gives its releases only so long.
  holdClock();
  const [client, other] = await twoClients();
  await other.lock('locks/theirs', LONG);
  await client.put('leased', '', { lease: await client.lease(600) });
  const [held, released] = [await client.lock('locks/a', LONG), await client.lock('locks/b', LONG)];
  await client.election('locks/c').campaign('me', LONG);
  const waiter = client.lock('locks/theirs', LONG).catch((error) => error.code);
  await vi.waitUntil(async () => (await countUnder(other, 'locks/')) === 5, WAIT);

  const dropped = [released.release(), client.put('unsent', '')].map((call) => call.catch((error) => error.code));
  await client.close();
  expect([await waiter, ...(await Promise.all(dropped))]).toEqual(['closed', 'closed', 'closed']);
  expect(held.signal.aborted).toBe(true);
  expect(await countUnder(other, 'locks/')).toBe(1);
  expect([await countUnder(other, 'leased'), await countUnder(other, 'unsent')]).toEqual([1, 0]);
});

it('closes although its locks cannot be released', async () => {
  const [client, , port] = await twoClients();
  const lock = await client.lock('jobs', LONG);
  await port.close();
  await client.close();
  expect(lock.signal.aborted).toBe(true);
});
