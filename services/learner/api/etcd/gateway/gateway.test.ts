import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startLocalLearner } from '../../../../../test/support/local-learner.js';
import { JsonReader } from './json-reader.js';
import { ROUTES } from './routes.js';

async function start(settings = {}) {
  const learner = await startLocalLearner(settings);
  const ask = async (path: string, options = {}) => {
    const response = await fetch(`http://${learner.endpoint}${path}`, options);
    return { status: response.status, ...(await response.json()) };
  };
  const post = (route: string, body: string | object, headers = {}) =>
    ask(`/v3/${route}`, { method: 'POST', headers, body: typeof body === 'string' ? body : JSON.stringify(body) });
  /** Leaves the request's body open. */
  const stream = async (route: string, first: object) => {
    const request = httpRequest(`http://${learner.endpoint}/v3/${route}`, { method: 'POST' }).on('error', () => {});
    onTestFinished(() => void request.destroy());
    request.write(JSON.stringify(first));
    const [response] = await once(request, 'response');
    const lines = createInterface(response)
      .on('error', () => {})
      [Symbol.asyncIterator]();
    return { request, response, next: async () => JSON.parse((await lines.next()).value ?? 'null') };
  };
  return { ...learner, ask, post, stream };
}

it('tells its version in plain numbers, and its health', async () => {
  const { ask, post, replica } = await start();
  expect(await ask('/version')).toEqual({ status: 200, etcdserver: '3.7.0', etcdcluster: '3.7.0', storage: '3.7.0' });
  expect(await ask('/health')).toMatchObject({ status: 200, health: 'true' });
  await post('maintenance/alarm', { action: 'ACTIVATE', alarm: 'NOSPACE' });
  expect(await ask('/health')).toMatchObject({
    status: 503,
    health: 'false',
    reason: expect.stringContaining('NOSPACE'),
  });
  expect(await ask('/health?exclude=NOSPACE')).toMatchObject({ status: 200 });
  replica.hasLeader = false;
  expect(await ask('/health?exclude=NOSPACE')).toMatchObject({ status: 503, reason: 'no leader' });
  expect(await ask('/health?exclude=NOSPACE&serializable=true')).toMatchObject({ status: 200 });
});

it('takes numbers exactly, either spelling of a field, and unknown fields', async () => {
  const { post } = await start();
  expect(await post('lease/grant', '{"ID": 9223372036854775807, "TTL": 60, "retry": {"a": "}"}}')).toMatchObject({
    ID: '9223372036854775807',
    TTL: '60',
  });
  await post('kv/put', { key: '-_8', value: '1234567890123456', lease: '9223372036854775807' });
  const { kvs } = await post('kv/range', { key: 'AA==', rangeEnd: 'AA==', sort_order: 2, limit: null });
  expect(kvs).toMatchObject([{ key: '+/8=', value: '1234567890123456', lease: '9223372036854775807' }]);
  expect(await post('cluster/member/list', '')).toMatchObject({ members: [{ name: 'learner-0' }] });
});

it('leaves out zeros, so that a lease that is gone has no TTL', async () => {
  const { post } = await start();
  expect((await post('lease/keepalive', { ID: '5' })).result).toEqual({ header: expect.anything(), ID: '5' });
  expect(Object.keys(await post('maintenance/alarm', {}))).toEqual(['status', 'header']);
});

it.each([
  ['kv/put', '{"key": "not base64!"}', 400, 'key must be a string in base64'],
  ['kv/put', '{"key": "YQ==", "prev_kv": "false"}', 400, 'prev_kv must be a boolean'],
  ['kv/put', '{"key": "YQ==", "lease": 9223372036854775808}', 400, 'lease must be a whole number'],
  ['kv/range', '{"key": "YQ==", "sort_order": "UP"}', 400, 'NONE, ASCEND, DESCEND'],
  ['kv/txn', '{"success": {}}', 400, 'success must be an array'],
  ['kv/txn', `${'{"success":[{"request_txn":'.repeat(5000)}{}${'}]}'.repeat(5000)}`, 400, 'nested too deeply'],
  ['kv/put', '{"key": "YQ=="', 400, 'ends in the middle'],
  ['kv/put', '{"key": "YQ=="}{}', 400, 'one object'],
  ['kv/put', '[]', 400, 'must be an object'],
  ['kv/put', `{"key": "YQ==", "value": "${'A'.repeat(17_000_000)}"}`, 400, 'request is too large'],
  ['watch', '{"create_request": 1}', 400, 'must be an object'],
  ['cluster/member/add', '{}', 501, 'synod members'],
  ['constructor', '{}', 404, 'no such route'],
])('refuses bad request %# to %s and changes nothing', async (route, body, status, message) => {
  const { post } = await start();
  expect(await post(route, body)).toMatchObject({
    status,
    code: expect.any(Number),
    message: expect.stringContaining(message),
  });
  expect((await post('kv/range', { key: 'YQ==' })).header.revision).toBe('1');
});

it('refuses other methods, and posts that a web page made', async () => {
  const { ask, post } = await start();
  expect(await ask('/v3/kv/range')).toMatchObject({ status: 405 });
  expect(await post('kv/put', { key: 'YQ==' }, { origin: 'http://localhost:8000' })).toMatchObject({ status: 403 });
});

it('has a handler behind every route', async () => {
  const { endpoint } = await start();
  // The lock of the empty name is taken by then, so an observer hears of it and a campaign would wait.
  const bodies = { watch: '{"progress_request": {}}', 'election/campaign': '{"name": "YQ=="}' };
  for (const route of ROUTES.keys()) {
    const body = bodies[route] ?? '{}';
    const response = await fetch(`http://${endpoint}/v3beta/${route}`, { method: 'POST', body });
    const { value } = await response.body.getReader().read();
    expect(Buffer.from(value).toString(), route).toMatch(
      /^\{("result":\{)?"header"|"etcdserver: |needs feature level|must be provided/,
    );
  }
});

it('streams a watch after the body has ended, and frees it when the client goes', async () => {
  const { post, stream, registry } = await start();
  const { request, response, next } = await stream('watch', { create_request: { key: 'YQ==' } });
  expect(response.headers['transfer-encoding']).toBe('chunked');
  expect(await next()).toMatchObject({ result: { created: true } });
  request.end('\n{"progress_request": {}}');
  expect(await next()).toMatchObject({ result: { watch_id: '-1' } });
  await post('kv/put', { key: 'YQ==' });
  expect((await next()).result.events).toEqual([
    { kv: { key: 'YQ==', create_revision: '2', mod_revision: '2', version: '1' } },
  ]);
  request.destroy();
  await vi.waitFor(async () => expect(await registry.metrics()).toContain('synod_watchers 0'), 10_000);
});

it('frees pipelined watches too when their connection closes', async () => {
  const { port, registry } = await start();
  const watchers = (count: number) =>
    vi.waitFor(async () => expect(await registry.metrics()).toContain(`synod_watchers ${count}`), 10_000);
  const body = '{"create_request": {}}';
  const socket = connect(port.port, '127.0.0.1');
  socket.write(`POST /v3/watch HTTP/1.1\r\nhost: x\r\ncontent-length: ${body.length}\r\n\r\n${body}`.repeat(3));
  await watchers(3);
  socket.destroy();
  await watchers(0);
});

it('holds streams to the limit, and ends them with an error when the learner stops', async () => {
  const { post, stream, port } = await start({ maxStreams: 1 });
  const { next } = await stream('lease/keepalive', { ID: 1 });
  await next();
  expect(await post('watch', {})).toMatchObject({ status: 429, code: 8 });
  await port.close();
  expect(await next()).toMatchObject({ error: { grpc_code: 14, message: 'etcdserver: server stopped' } });
  expect(await next()).toBeNull();
});

it('tells the protocols apart when the first bytes come one at a time, and survives those of neither', async () => {
  const { port, ask } = await start();
  const firstReply = async (text: string) => {
    const socket = connect(port.port, '127.0.0.1').setNoDelay();
    onTestFinished(() => void socket.destroy());
    for (const piece of [...text.slice(0, 3), text.slice(3)]) await sleep(10, socket.write(piece));
    return (await once(socket, 'data'))[0];
  };
  expect(`${await firstReply('POST /v3/lease/leases HTTP/1.1\r\nhost: x\r\n\r\n')}`).toMatch(/^HTTP\/1.1 200/);
  const settingsFrame = 4;
  expect((await firstReply('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0'))[3]).toBe(settingsFrame);
  expect(`${await firstReply('\x16\x03\x01\x02\x00')}`).toMatch(/^HTTP\/1.1 400/);
  await once(connect(port.port, '127.0.0.1').end('PR').resume(), 'close');
  expect(await ask('/health')).toMatchObject({ status: 200 });
});

it('finds the objects of a body wherever its chunks are cut', () => {
  const object = fc.dictionary(
    fc.string(),
    fc.oneof(fc.string({ unit: 'binary' }), fc.dictionary(fc.string(), fc.integer())),
  );
  fc.assert(
    fc.property(fc.array(object), fc.integer({ min: 1, max: 9 }), (objects, size) => {
      const body = Buffer.from(objects.map((each) => JSON.stringify(each)).join(' \n'));
      const reader = new JsonReader(Number.POSITIVE_INFINITY);
      const found = [];
      for (let at = 0; at < body.length; ) {
        at = reader.take(body.subarray(0, at + size), at);
        const object = reader.pop();
        if (object !== undefined) found.push(object);
      }
      reader.end();
      expect(JSON.stringify(found)).toBe(JSON.stringify(objects));
    }),
    { seed: 1 },
  );
});

it('tells the version that it is given', async () => {
  const { ask, post } = await start({ etcdVersion: '3.9.2', keyQuota: 5000 });
  expect(await ask('/version')).toMatchObject({ etcdserver: '3.9.2', etcdcluster: '3.9.0' });
  const status = { version: '3.9.2', storageVersion: '3.9.0', dbSizeQuota: '5000', downgradeInfo: {} };
  await expect.poll(() => post('maintenance/status', {})).toMatchObject(status);
});

it('stays alive without a leader, and says which check of its readiness fails', async () => {
  const { endpoint, post, replica } = await start();
  const page = (path: string) =>
    fetch(`http://${endpoint}${path}`).then(async (reply) => `${reply.status} ${await reply.text()}`);
  await post('maintenance/alarm', { action: 'ACTIVATE', alarm: 'NOSPACE' });
  expect(await page('/readyz')).toBe('200 ok\n');
  expect(await page('/metrics')).toMatch(/^200 .*^synod_watchers 0$/ms);
  replica.hasLeader = false;
  expect(await page('/livez?verbose')).toBe('200 [+]serializable_read ok\nok\n');
  expect(await page('/readyz')).toMatch(/^503 .*\[-\]linearizable_read failed: no leader/s);
  expect(await page('/readyz?exclude=linearizable_read')).toBe('200 ok\n');
  expect(await page('/readyz/constructor')).toMatch(/^404/);
  replica.hasLeader = true;
  await post('maintenance/alarm', { action: 'ACTIVATE', alarm: 'CORRUPT' });
  expect(await page('/readyz/data_corruption')).toMatch(/^503 .*CORRUPT/);
  expect(await page('/readyz/linearizable_read')).toBe('200 ok\n');
});
