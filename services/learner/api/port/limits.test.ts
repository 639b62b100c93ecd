import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect as connectTcp } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connect, startLocalLearner } from '../../../../test/support/local-learner.js';
import { frame, rawConnection } from '../../../../test/support/raw-calls.js';
import { connectionLimit } from './connections.js';

const [PUT, GRANT, RENEW] = ['KV/Put', 'Lease/LeaseGrant', 'Lease/LeaseKeepAlive'].map((m) => `etcdserverpb.${m}`);
const WATCH = 'etcdserverpb.Watch/Watch';
const key = Buffer.from('k');
const large = { key, value: Buffer.alloc(300_000) };

test('a deadline holds from the headers on, for calls and streams, and may be a month away', async () => {
  const { endpoint } = await startLocalLearner();
  const { begin } = rawConnection(endpoint);
  const soon = { 'grpc-timeout': '50m' };
  const [silent, halfSent, stream] = [begin(GRANT, soon), begin(PUT, soon), begin(WATCH, soon)];
  halfSent.write(frame(PUT, large).subarray(0, 1000));
  expect(await Promise.all([silent, halfSent, stream].map(({ status }) => status))).toEqual(['4', '4', '4']);
  for (const path of [GRANT, RENEW]) {
    expect(await begin(path, { 'grpc-timeout': '720H' }).end(frame(path, {})).resume().status).toBe('0');
  }
});

test('half-sent requests of any transport lose their room to a whole one, and never hold up a small one', async () => {
  const { endpoint, port, call } = await startLocalLearner({ maxRequestBytes: 1_600_000 });
  const stalled = [];
  for (const path of [PUT, WATCH]) {
    const { begin, session } = rawConnection(endpoint);
    const stream = begin(path);
    // More than a window, so the write ends only once the learner has given it room.
    await new Promise((resolve) => stream.write(frame(PUT, large).subarray(0, 250_000), resolve));
    await new Promise((resolve) => session.ping(resolve));
    stalled.push(stream.status);
  }
  const json = httpRequest({ host: '127.0.0.1', port: port.port, method: 'POST', path: '/v3/kv/put' });
  onTestFinished(() => void json.destroy());
  json.on('error', () => {}).write(`{"value": "${'A'.repeat(250_000)}`);
  stalled.push(once(json, 'response').then(([{ statusCode }]) => `${statusCode}`));
  let ended = 0;
  for (const status of stalled) void status.then(() => ended++);
  for (let count = 0; count < 5; count++) await call(PUT, { key });
  expect(ended).toBe(0);

  await call(PUT, large);
  expect(['14', '503']).toContain(await Promise.race(stalled));
});

test('a holder renews while others fill the limits on requests and streams', async () => {
  const { endpoint, call, replica } = await startLocalLearner({ maxRequests: 2, maxStreams: 2 });
  const { ID } = await call(GRANT, { TTL: 60 });
  const barrier = vi.spyOn(replica, 'barrier').mockImplementation(() => new Promise(() => {}));
  const others = [connect(endpoint), connect(endpoint)];
  for (const other of others) {
    const watch = other.open(WATCH);
    watch.write({ create_request: { key } });
    await watch.next();
    other.call('etcdserverpb.KV/Range', { key }, { timeoutMs: 60_000 }).catch(() => {});
  }
  await vi.waitUntil(() => barrier.mock.calls.length === 2, 20_000);
  const holder = connect(endpoint);
  await expect(holder.call(PUT, { key })).rejects.toMatchObject({ code: 8 });
  await expect(holder.open(WATCH, []).next()).rejects.toMatchObject({ code: 8 });
  const execute = vi.spyOn(replica, 'execute');
  expect(await holder.open(RENEW, [{ ID }]).next()).toMatchObject({ TTL: '60' });
  expect(execute.mock.calls.filter(([, , isUrgent]) => isUrgent)).toHaveLength(1);
  for (const other of others) other.close();
});

test('a connection beyond the limit is refused while the others have calls open', async () => {
  const { port, open, registry } = await startLocalLearner({ maxConnections: 1 });
  const watch = open(WATCH);
  watch.write({ create_request: { key } });
  await watch.next();
  await once(connectTcp(port.port, '127.0.0.1').resume(), 'close');
  expect(await registry.metrics()).toContain('synod_client_connections_dropped_total{reason="refused"} 1');
  expect([256, 1024, 4096, Infinity].map((files) => connectionLimit(10_000, files))).toEqual([128, 512, 3584, 10_000]);
});

test('a call to an unknown method gives its place back', async () => {
  const { endpoint } = await startLocalLearner({ maxRequests: 2 });
  const { begin } = rawConnection(endpoint);
  for (let count = 0; count < 40; count++) {
    expect(await begin('etcdserverpb.KV/Unknown').end(frame(PUT, { key })).resume().status).toBe('12');
  }
});
