import { expect, it, vi } from 'vitest';
import { NotServingError } from '../../../../../lib/public/errors.js';
import { startLocalLearner } from '../../../../../test/support/local-learner.js';

const b = (text: string) => Buffer.from(text);
const name = b('jobs');

async function start(settings = {}) {
  const learner = await startLocalLearner(settings);
  const { call, state } = learner;
  for (const ID of [10, 11, 12]) await call('etcdserverpb.Lease/LeaseGrant', { ID, TTL: 600 });
  const queue = async () => {
    const { kvs } = await call('etcdserverpb.KV/Range', { key: b('jobs/'), range_end: b('jobs0') });
    return kvs.map(({ key }) => `${key}`);
  };
  const waiting = (calls: number) => vi.waitFor(() => expect(state.watches.size).toBe(2 * calls), 10_000);
  const lock = (lease: number) => call('v3lockpb.Lock/Lock', { name, lease });
  return { ...learner, queue, waiting, lock };
}

it('hands a lock on in the order of arrival, past a contender whose lease has ended', async () => {
  const { call, lock, waiting, queue } = await start();
  const { key } = await lock(10);
  const second = lock(11).catch((error) => error.details);
  await waiting(1);
  const third = lock(12);
  await waiting(2);
  await call('etcdserverpb.Lease/LeaseRevoke', { ID: 11 });
  expect(await second).toBe('mutex: session is expired');
  await waiting(1);
  expect(await queue()).toEqual(['jobs/a', 'jobs/c']);
  await call('v3lockpb.Lock/Unlock', { key });
  expect(`${(await third).key}`).toBe('jobs/c');
  await waiting(0);
});

it('takes a cancelled contender out of the queue, unless it has tried again', async () => {
  const { call, open, lock, waiting, queue } = await start();
  const { key } = await lock(10);
  const calls = [11, 12].map((lease) => open('v3lockpb.Lock/Lock', [{ name, lease }]));
  await waiting(2);
  const retry = lock(12);
  await waiting(3);
  for (const each of calls.reverse()) each.cancel();
  await vi.waitFor(async () => expect(await queue()).toEqual(['jobs/a', 'jobs/c']), 10_000);
  await call('v3lockpb.Lock/Unlock', { key });
  expect(`${(await retry).key}`).toBe('jobs/c');
});

it('takes out a contender that was cancelled during an outage, once that is over', async () => {
  const { open, lock, waiting, queue, replica } = await start();
  await lock(10);
  const contender = open('v3lockpb.Lock/Lock', [{ name, lease: 11 }]);
  await waiting(1);
  const outage = vi.spyOn(replica, 'execute').mockRejectedValue(new NotServingError('no quorum'));
  contender.cancel();
  await expect.poll(() => outage.mock.calls.length).toBeGreaterThan(0);
  expect(await queue()).toEqual(['jobs/a', 'jobs/b']);
  outage.mockRestore();
  await expect.poll(queue).toEqual(['jobs/a']);
});

it('does not say that nothing was changed, once a contender has joined the queue', async () => {
  const { lock, replica } = await start();
  await lock(10);
  vi.spyOn(replica, 'barrier').mockRejectedValue(new NotServingError('no quorum'));
  await expect(lock(11)).rejects.toMatchObject({ details: 'no quorum' });
});

it('leaves the queue when there is no room for its watches', async () => {
  const { lock, queue } = await start({ maxWatchers: 2 });
  await lock(10);
  await expect(lock(11)).rejects.toThrow('too many watchers');
  expect(await queue()).toEqual(['jobs/a']);
});

it('shows an observer each leader and each of its values', async () => {
  const { call, open, state } = await start();
  const election = (method: string, request: object) => call(`v3electionpb.Election/${method}`, request);
  const observer = open('v3electionpb.Election/Observe', [{ name }]);
  await vi.waitFor(() => expect(state.watches.size).toBe(1), 10_000);
  const { leader } = await election('Campaign', { name, lease: 10, value: b('one') });
  const second = election('Campaign', { name, value: b('next') });
  await Promise.all(['two', 'three'].map((value) => election('Proclaim', { leader, value: b(value) })));
  await election('Resign', { leader });
  expect((await second).leader.lease).not.toBe('0');
  await expect(election('Proclaim', { leader })).rejects.toMatchObject({ code: 2, details: 'election: not leader' });
  for (const value of ['one', 'two', 'three', 'next']) expect(`${(await observer.next()).kv.value}`).toBe(value);
  observer.cancel();
  await vi.waitFor(() => expect(state.watches.size).toBe(0), 10_000);
});

it('waits and observes over JSON, and stops when the client hangs up', async () => {
  const { endpoint, lock, waiting, queue } = await start();
  const hangUp = new AbortController();
  const post = (route: string, fields = {}) => {
    const body = JSON.stringify({ name: name.toString('base64'), ...fields });
    return fetch(`http://${endpoint}/v3/${route}`, { method: 'POST', body, signal: hangUp.signal });
  };
  await lock(10);
  post('lock/lock', { lease: 11 }).catch(() => {});
  await waiting(1);
  const { value } = await (await post('election/observe')).body.getReader().read();
  expect(JSON.parse(Buffer.from(value).toString()).result.kv.key).toBe(b('jobs/a').toString('base64'));
  hangUp.abort();
  await vi.waitFor(async () => expect(await queue()).toEqual(['jobs/a']), 10_000);
  await waiting(0);
});
