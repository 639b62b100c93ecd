import { expect, it, onTestFinished, vi } from 'vitest';
import { collect, connect } from '../test/support/client.js';
import { startLocalLearner } from '../test/support/local-learner.js';
import { callSite } from './call-site.js';
import { Client, replicate } from './index.js';

vi.mock('./call-site.js', async (original) => {
  const actual = await original();
  return { ...actual, callSite: vi.fn(actual.callSite) };
});

const COUNTER = { initial: () => ({ total: 0 }), apply: (state, amount) => (state.total += amount) };

async function start() {
  const { endpoint } = await startLocalLearner();
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  onTestFinished(() => warn.mockRestore());
  const warnings = () => warn.mock.calls.map(([text]) => text);
  return { endpoint, client: connect({ endpoints: [endpoint] }), warnings };
}

it.each([
  [{ from: 'u/1', end: 'u/2' }, 'no field "end"'],
  [{ prefix: 'u/', limit: 1 }, 'no field "limit"'],
  [{ prefix: 'u/', to: 'u/2' }, 'cannot also have'],
  [{ to: 'u/2' }, 'no start'],
  [{ prefix: undefined }, 'no start'],
  [['u/1'], 'a list of keys'],
])('refuses the range %o wherever one is taken', async (keys, cause) => {
  const { client } = await start();
  await client.put('u/3', '');
  const outcomes = await Promise.allSettled([
    client.delete(keys),
    client.range(keys),
    collect(client.scan(keys)),
    collect(client.watch(keys)),
    client.txn({ when: [{ key: keys, version: 0 }] }),
    client.txn({ success: [{ delete: keys }] }),
    client.txn({ failure: [{ txn: { success: [{ range: keys }] } }] }),
    client.roles.grant('r', 'read', { keys }),
    client.roles.revoke('r', { logs: keys }),
  ]);
  for (const { reason } of outcomes)
    expect(reason).toMatchObject({ code: 'invalid', message: expect.stringContaining(cause) });
  expect(await client.get('u/3')).toBeDefined();
});

it.each([
  ['goes in the range', (client) => client.delete({ from: 'a' }, { to: 'b' })],
  ['goes in the range', (client) => client.txn({ success: [{ delete: { from: 'a' }, end: 'b' }] })],
  ['only must be', (client) => collect(client.watch('a', { only: 'PUT' }))],
  ["not '5000'", (client) => client.lock('a', { timeoutMs: '5000' })],
  ['must be arrays', (client) => client.txn({ success: { delete: 'a' } })],
  ['takes an array', (client) => client.log('l').appendAll('a')],
])('refuses a call that would do something else: %s', async (cause, call) => {
  const { client } = await start();
  await expect(call(client)).rejects.toMatchObject({ code: 'invalid', message: expect.stringContaining(cause) });
});

it('warns once of an unknown option, and makes the call', async () => {
  const { client, warnings } = await start();
  for (const value of 'ab') await client.put('k', value, { ttl: 2 });
  expect((await client.get('k')).text).toBe('b');
  expect(warnings()).toEqual([
    'put ignores the unknown option "ttl" (use lease). It takes { lease, previous, timeoutMs, signal, clusterId }.',
  ]);
});

it('warns in every kind of call, and only of what the program passed', async () => {
  const { client, warnings } = await start();
  const [log, election] = [client.log('l'), client.election('e')];
  const [lease, replica] = [await client.lease(60), await replicate(client, 'm', COUNTER)];
  const calls = [
    (options) => client.get('k', options),
    (options) => client.range('k', options),
    (options) => collect(client.scan('k', options)),
    (options) => client.delete('k', options),
    (options) => client.watch('k', options).started,
    (options) => client.txn({}, options),
    (options) => client.txn({ success: [{ put: 'k', value: '', ...options }] }),
    (options) => client.clusterId(options),
    (options) => client.status(options),
    (options) => client.users.list(options),
    (options) => client.lease(60, options),
    (options) => lease.renew(options),
    (options) => lease.revoke(options),
    (options) => client.lock('a', options).then((lock) => lock.release()),
    (options) => election.campaign('v', options),
    (options) => election.leader(options),
    (options) => collect(election.observe(options), 1),
    (options) => log.append('v', options),
    (options) => log.appendAll(['v'], options),
    (options) => log.read(options),
    (options) => collect(log.tail(options), 1),
    (options) => log.setRetention({ maxEntries: 9, ...options }),
    (options) => log.info(options),
    (options) => collect(client.logs('', options)),
    (options) => replicate(client, 'm', COUNTER, { snapshotEvery: 5, ...options }),
    (options) => replica.submit(1, { id: 'once', ...options }),
    (options) => replica.read(() => 0, { stale: false, ...options }),
  ];
  for (const [index, call] of calls.entries()) await call({ [`odd${index}`]: true });
  expect(warnings()).toEqual(calls.map((_, index) => expect.stringContaining(`option "odd${index}".`)));
});

it('takes endpoints alone, and says what it makes of other arguments', async () => {
  const { endpoint, warnings } = await start();
  for (const given of [endpoint, [endpoint], new URL(`http://${endpoint}`), { endpoints: endpoint, tls: false }]) {
    const client = new Client(given);
    expect(await client.get('k')).toBeUndefined();
    await client.close();
  }
  await new Client({ hosts: endpoint, tls: { caFile: 'ca.pem' } }).close();
  expect(warnings()).toEqual([expect.stringContaining('"hosts" (use endpoints)'), expect.stringContaining('"caFile"')]);
  expect(() => new Client(2379)).toThrow("such as '127.0.0.1:2379'");
});

it('gives entries, events and results that survive JSON', async () => {
  const { client } = await start();
  const again = (value) => JSON.parse(JSON.stringify(value));
  const [lease, binary] = [await client.lease(60), Buffer.of(0xff, 0)];
  const { revision } = await client.put('é', 'wörld', { lease });
  const entry = { key: 'é', value: 'wörld', text: 'wörld', lease: String(lease.id), version: 1 };
  expect(again(await client.get('é'))).toEqual({ ...entry, createRevision: revision, modRevision: revision });

  const { results } = again(
    await client.txn({ success: [{ put: 'é', value: binary, previous: true }, { range: 'é' }] }),
  );
  expect(results[0].put.previous).toMatchObject(entry);
  expect(Buffer.from(results[1].range.entries[0].value)).toEqual(binary);
  const events = await collect(client.watch('é', { fromRevision: revision }), 1);
  expect(again(events)).toMatchObject([{ type: 'put', key: 'é', text: 'wörld', revision, entry }]);
  await client.log('l').append('a');
  expect(again(await client.log('l').read())).toEqual([{ offset: 0, value: 'a', text: 'a' }]);
  expect(BigInt(again(lease).id)).toBe(lease.id);
  expect((await client.txn({ when: [again(await client.lock('l')).held] })).succeeded).toBe(true);
  const error = await client.log('l').append('b', { expectedOffset: 0 }).catch(again);
  expect(error).toMatchObject({ code: 'conflict', outcome: 'not-applied', nextOffset: 1, message: expect.any(String) });
});

const FAILING = {
  put: (client) => client.put('k', '', { lease: 99n }),
  get: (client) => client.get('k', { revision: 99 }),
  append: (client) => client.log('l').append('', { expectedOffset: 9 }),
  read: (client) => client.log('l').read({ clusterId: 'another' }),
  tail: (client) =>
    client
      .log('l')
      .tail({ signal: AbortSignal.timeout(20) })
      .next(),
  watch: (client) => client.watch('k', { signal: AbortSignal.timeout(50) }).next(),
  lock: (client) => client.lock('held', { timeoutMs: 20 }),
  users: (client) => client.users.delete('nobody'),
};

it.each(Object.keys(FAILING))('puts the caller of %s in the stack of its error', async (name) => {
  const { client } = await start();
  await client.lock('held');
  const doesNotAwait = () => FAILING[name](client).catch((error) => error.stack);
  const awaits = async () => void (await FAILING[name](client));

  vi.mocked(callSite).mockImplementation(() => new Error());
  onTestFinished(() => vi.mocked(callSite).mockReset());
  expect(await doesNotAwait()).toMatch(/^SynodError: .*at doesNotAwait /s);
  // As in a program that makes too many calls for each to be noted.
  vi.mocked(callSite).mockImplementation(() => undefined);
  expect(await awaits().catch((error) => error.stack)).toMatch(/^SynodError: .*at (async )?awaits /s);
});

it('notes where calls are made, but only so many in a second', () => {
  const noted = (nowMs) => Array.from({ length: 1000 }, () => callSite(nowMs)).filter(Boolean).length;
  const laterMs = performance.now() + 1000;
  expect([noted(laterMs), noted(laterMs + 999), noted(laterMs + 1000)]).toEqual([200, 0, 200]);
});
