import { inspect } from 'node:util';
import { expect, it, onTestFinished, vi } from 'vitest';
import { collect, connect } from '../test/support/client.js';
import { startNewCluster } from '../test/support/local-restores.js';
import { guard, permission, quickHash, startGuardedLearner } from '../test/support/users.js';

const ROOT = { user: 'root', password: "root's secret" };
const ANN = { user: 'ann', password: "ann's secret" };
const ANNS = ['KEYS', 'LOGS', 'REGISTERS'].map((space) => permission('READWRITE', 'a/', 'a0', space));
const numbers = (count: number) => Array.from({ length: count }, (_, index) => index);
const denied = (words: string) => ({ code: 'denied', outcome: 'not-applied', message: expect.stringContaining(words) });

async function start(settings = {}) {
  const learner = await startGuardedLearner(settings);
  await learner.addUser('ann', ...ANNS);
  const as = (options = {}) => connect({ endpoints: [learner.endpoint] }, { failoverMs: 10_000, ...options });
  /** The same password again, which ends her tokens. */
  const endTokens = () =>
    learner.root.auth('UserChangePassword', { name: 'ann', hashedPassword: quickHash(ANN.password) });
  return { ...learner, as, endTokens };
}

/** One call of each way that the library has to a learner. */
function everyWay(client, name: string): Promise<unknown>[] {
  return [
    client.put(name, 'v'),
    client.get(name, { stale: true }),
    client.register(name).read(),
    client.watch(name, { fromRevision: 1 }).next(),
    client.log(name).tail({ from: 0 }).next(),
  ];
}

it('says that a user is missing, a password is wrong or a right is lacking, and never shows the password', async () => {
  const { as } = await start();
  const wrong = as({ ...ANN, password: 'a wrong guess' });
  for (const [client, name, words] of [
    [as(), 'a/1', 'no user was given'],
    [wrong, 'a/1', 'invalid user ID or password'],
    [as(ANN), 'b', 'permission denied'],
  ] as const) {
    const errors = await Promise.all(everyWay(client, name).map((call) => call.catch((error) => error)));
    for (const error of errors) expect(error).toMatchObject(denied(words));
  }
  expect(inspect(wrong, { depth: 8 })).not.toContain('a wrong guess');
  expect(() => as({ user: 'ann' })).toThrow('together');
});

it('keeps writes, watches, tails and locks going, once and in order, while its tokens end', async () => {
  const { as, endTokens } = await start();
  const client = as(ANN);
  const lock = await client.lock('a/lock', { ttlSeconds: 600 });
  const lease = await client.lease(600);
  const watch = client.watch('a/k');
  await watch.started;
  const [events, entries] = [collect(watch, 30), collect(client.log('a/log').tail({ from: 0 }), 30)];
  const offsets = [];
  for (const index of numbers(30)) {
    const ending = index % 10 === 5 && endTokens();
    const calls = [client.log('a/log').append(`${index}`), client.put('a/k', `${index}`), ending];
    offsets.push((await Promise.all(calls))[0]);
  }
  expect(offsets).toEqual(numbers(30));
  for (const seen of [await events, await entries]) expect(seen.map(({ text }) => Number(text))).toEqual(numbers(30));
  await endTokens();
  await lease.renew();
  expect([lock.signal.aborted, await client.clusterId()]).toEqual([false, expect.stringMatching(/^f0/)]);
});

it('sends again, in order, the commands that reached the log after their token had ended', async () => {
  const { as, replica, endTokens } = await start();
  const log = as(ANN).log('a/log');
  await log.append('0');
  const submit = replica.submit.bind(replica);
  vi.spyOn(replica, 'submit').mockImplementationOnce((...batch) => endTokens().then(() => submit(...batch)));
  expect(await Promise.all(['1', '2', '3'].map((value) => log.append(value)))).toEqual([1, 2, 3]);
  expect((await log.read()).map(({ text }) => text)).toEqual(['0', '1', '2', '3']);
});

/**
 * Sends three batches. The token ends while the learner holds them, and only the first `logged` then enter the log under
 * it. The client's next stream finds them there, and the others nowhere.
 */
async function appendWhileTokenEnds(replica, client, endToken: () => Promise<unknown>, logged: number) {
  const log = client.log('a/log');
  await log.append('0');
  const submit = replica.submit.bind(replica);
  const held = [];
  const spy = vi.spyOn(replica, 'submit').mockImplementation((...batch) => new Promise(() => held.push(batch)));
  const appends = [];
  for (const value of ['1', '2', '3']) {
    appends.push(log.append(value));
    await expect.poll(() => held.length).toBe(appends.length);
  }
  const calls = Promise.all([...appends, log.info().then(({ nextOffset }) => nextOffset)]);
  const ended = endToken().then(() => Promise.all(held.slice(0, logged).map((batch) => submit(...batch))));
  spy.mockImplementation((...batch) => ended.then(() => submit(...batch)));
  expect(await calls).toEqual([1, 2, 3, 4]);
  expect((await log.read()).map(({ text }) => text)).toEqual(['0', '1', '2', '3']);
}

it.each([0, 1, 2, 3])('fails no call when %i of three batches reach the log after a new password', async (logged) => {
  const { as, replica, endTokens } = await start();
  await appendWhileTokenEnds(replica, as(ANN), endTokens, logged);
});

it.each([0, 1, 2, 3])('fails no call when %i of three batches reach the log after users are on', async (logged) => {
  const learner = await startNewCluster();
  const client = connect({ endpoints: [learner.endpoint] }, { failoverMs: 10_000, ...ROOT });
  await appendWhileTokenEnds(learner.replica, client, () => guard(learner), logged);
});

it('logs in again once its token has expired, and only once for many calls', async () => {
  const { as, registry } = await start();
  const client = as(ANN);
  await client.status();
  vi.setSystemTime(Date.now() + 3_600_000);
  onTestFinished(() => void vi.useRealTimers());
  const logins = async () => Number(/_count\{operation="authenticate"\} (\d+)/.exec(await registry.metrics())[1]);
  const before = await logins();
  await Promise.all(numbers(20).map((index) => client.register(`a/${index}`).write('v')));
  expect((await logins()) - before).toBe(1);
});

it('works with a password before authentication is on, and goes on after', async () => {
  const learner = await startNewCluster();
  const client = connect({ endpoints: [learner.endpoint] }, ROOT);
  const events = collect(client.watch('k', { fromRevision: 1 }), 2);
  await client.put('k', 'off');
  await guard(learner);
  await client.put('k', 'on');
  expect((await events).map(({ text }) => text)).toEqual(['off', 'on']);
});

it('gives grants back in the form in which they are given', async () => {
  const { roles } = (await start()).as(ROOT);
  const b = Buffer.from;
  const grants = [
    { access: 'read', on: 'keys', which: { prefix: b('') } },
    { access: 'write', on: 'keys', which: { from: b('a'), to: b('c') } },
    { access: 'readwrite', on: 'logs', which: b('events') },
    { access: 'read', on: 'registers', which: { from: b('m') } },
    { access: 'write', on: 'registers', which: { prefix: b('p/') } },
  ] as const;
  await roles.add('r');
  for (const { access, on, which } of grants) await roles.grant('r', access, { [on]: which });
  expect(await roles.grants('r')).toEqual(grants);
  for (const { on, which } of await roles.grants('r')) await roles.revoke('r', { [on]: which });
  expect(await roles.grants('r')).toEqual([]);
  await expect(roles.grant('r', 'read', { key: 'a' })).rejects.toMatchObject({ code: 'invalid' });
});
