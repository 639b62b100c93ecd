import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { Client, credentials } from '@grpc/grpc-js';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { publicMethod } from '../../lib/public/protos.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';
import { imageNode } from '../support/image-node.js';
import { connect } from '../support/local-learner.js';
import { frame, rawConnection } from '../support/raw-calls.js';

const [PUT, RANGE, DELETE] = ['Put', 'Range', 'DeleteRange'].map((name) => `etcdserverpb.KV/${name}`);
const [WATCH, RENEW] = ['etcdserverpb.Watch/Watch', 'etcdserverpb.Lease/LeaseKeepAlive'];
const MB = 1_000_000;
const b = (text: string) => Buffer.from(text);
const times = <T>(count: number, make: (index: number) => T) => Array.from({ length: count }, (_, i) => make(i));
const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 60_000, interval: 50 });

async function start(options = {}) {
  const cluster = await startCluster({ ...SMALL, ...options });
  const learner = cluster.process('learner-0');
  const endpoint = `127.0.0.1:${learner.ports.client}`;
  const probe = (path: string) => fetch(`http://127.0.0.1:${learner.ports.metrics}${path}`);
  const metric = async (name: string) =>
    Number(new RegExp(`^${name}\\S* (\\S+)$`, 'm').exec(await (await probe('/metrics')).text())?.[1]);
  const peakBytes = () => 1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${learner.pid}/status`, 'utf8'))[1]);
  return { cluster, learner, endpoint, probe, metric, peakBytes, ...connect(endpoint) };
}

async function watching(client, create_request: object) {
  const stream = client.open(WATCH);
  stream.write({ create_request });
  expect(await stream.next()).toMatchObject({ created: true });
  return stream;
}

describe.each([
  ['this Node', async () => process.execPath],
  ["the image's Node", imageNode],
])('on %s', (_, node) => {
  test('a stop sends GOAWAY, and answers every call in flight', async () => {
    const { cluster, endpoint, call } = await start({ node: await node() });
    const { session, begin } = rawConnection(endpoint);
    const watch = begin(WATCH).resume();
    watch.write(frame(WATCH, { create_request: { key: b('other') } }));
    await once(watch, 'response');
    cluster.pause('acceptor-0');
    const puts = times(32, (i) =>
      begin(PUT)
        .end(frame(PUT, { key: b(`k${i}`) }))
        .resume(),
    );
    const halfSent = begin(PUT);
    halfSent.write(frame(PUT, { key: b('k') }).subarray(0, 6));
    expect(
      await begin(RANGE)
        .end(frame(RANGE, { key: b('k'), serializable: true }))
        .resume().status,
    ).toBe('0');

    const stopped = cluster.kill('learner-0', 'SIGTERM');
    expect((await once(session, 'goaway'))[0]).toBe(0);
    cluster.resume('acceptor-0');
    expect(await Promise.all(puts.map(({ status }) => status))).toEqual(times(32, () => '0'));
    expect([await watch.status, await halfSent.status]).toEqual(['14', '14']);
    await stopped;
    cluster.launch('learner-0');
    await eventually(async () => expect((await call(RANGE, { key: b('k'), range_end: b('l') })).count).toBe('32'));
  }, 240_000);

  test('a client may cancel thousands of streams, or close its channel right behind a call', async () => {
    const client = await start({ node: await node() });
    const watch = await watching(client, { key: b('k') });
    for (const count of [...times(6, () => 100), 1200]) {
      const streams = times(count, () => client.open(RENEW));
      await Promise.all(streams.map((stream) => stream.write({ ID: 1 }) && stream.next()));
      for (const stream of streams) stream.cancel();
      await client.call(PUT, { key: b('k') });
      expect((await watch.next()).events).toHaveLength(1);
    }

    const { path, requestSerialize, responseDeserialize } = publicMethod(PUT);
    const outcomes = [];
    for (let microtasks = 0; microtasks < 30; microtasks++) {
      const options = { 'grpc.use_local_subchannel_pool': 1, 'grpc.enable_retries': 0 };
      const channel = new Client(client.endpoint, credentials.createInsecure(), options);
      const put = () =>
        new Promise((resolve) =>
          channel.makeUnaryRequest(path, requestSerialize, responseDeserialize, { key: b('other') }, resolve),
        );
      await put();
      const outcome = put();
      for (let count = 0; count < 15 + microtasks; count++) await undefined;
      channel.close();
      outcomes.push(await outcome);
    }
    expect(outcomes.map((error) => error?.message).filter(Boolean)).toEqual([]);
  }, 240_000);

  test('700 puts of 1.4 MB at once are held back, and none is refused', async () => {
    const { cluster, call, endpoint, peakBytes } = await start({ node: await node() });
    const { session, begin } = rawConnection(endpoint);
    const request = frame(PUT, { key: b('big'), value: Buffer.alloc(1.4 * MB, 'v') });
    const statuses: string[] = [];
    cluster.pause('acceptor-0');
    for (let count = 0; count < 700; count++) {
      const { status } = begin(PUT, { 'grpc-timeout': '4M' }).end(request).resume();
      void status.then((code) => statuses.push(code));
    }
    await once(session, 'localSettings');
    for (let sentBytes = 0; session.socket.bytesWritten > sentBytes + 1000; ) {
      sentBytes = session.socket.bytesWritten;
      for (let count = 0; count < 5; count++) await new Promise((resolve) => session.ping(resolve));
    }
    expect(session.socket.bytesWritten).toBeGreaterThan(40 * MB);
    expect(session.socket.bytesWritten).toBeLessThan(130 * MB);
    expect((await call(RANGE, { key: Buffer.alloc(0.2 * MB, 'k'), serializable: true })).count).toBe('0');

    cluster.resume('acceptor-0');
    await eventually(() => expect(statuses.length).toBeGreaterThan(40));
    expect(new Set(statuses)).toEqual(new Set(['0']));
    expect(peakBytes()).toBeLessThan(500 * MB);
  }, 240_000);
});

test('leaked connections leave descriptors for probes and peers, and give way to new ones', async () => {
  const node = join(temporaryFolder(), 'node');
  writeFileSync(node, `#!/bin/sh\nulimit -n 256\nexec "${process.execPath}" "$@"\n`, { mode: 0o755 });
  const { cluster, learner, endpoint, probe, metric, ...client } = await start({ node });
  const watch = await watching(client, { key: b('k') });
  const leaked = times(400, () => connectTcp(learner.ports.client, '127.0.0.1').on('error', () => {}));
  onTestFinished(() => leaked.forEach((socket) => void socket.destroy()));
  await eventually(async () => expect(await metric('synod_client_connections\\{')).toBe(128));
  expect((await probe('/readyz')).status).toBe(200);
  expect(learner.logTail().match(/the client port is full/g).length).toBeLessThan(5);

  await cluster.restart('proposer-0');
  await eventually(() => connect(endpoint).call(PUT, { key: b('k') }, { timeoutMs: 5000 }));
  expect((await watch.next()).events).not.toEqual([]);
  expect(await metric('synod_client_connections_dropped_total\\{reason="idle"')).toBeGreaterThan(0);
}, 240_000);

test('the deletion of 200 values of 1 MB reaches watchers in bounded memory, and one that does not read is cut off', async () => {
  const { call, endpoint, metric, peakBytes, ...client } = await start();
  for (let i = 0; i < 200; i++) await call(PUT, { key: b(`k${i}`), value: Buffer.alloc(MB, i) });
  const all = { key: b('k'), range_end: b('l'), prev_kv: true };
  const inFragments = await watching(client, { ...all, fragment: true });
  const [whole, ...stalled] = times(40, () => rawConnection(endpoint).begin(WATCH));
  for (const stream of [whole, ...stalled]) stream.write(frame(WATCH, { create_request: all }));
  await Promise.all([whole, ...stalled].map((stream) => once(stream, 'response')));
  const before = peakBytes();
  let wholeBytes = 0;
  whole.on('data', ({ length }) => (wholeBytes += length));
  await call(DELETE, { key: all.key, range_end: all.range_end });

  let values = 0;
  for (let more = true; more; ) {
    const { events, fragment } = await inFragments.next();
    values += events.filter(({ prev_kv }) => prev_kv.value.length === MB).length;
    more = fragment;
  }
  expect(values).toBe(200);
  await eventually(() => expect(wholeBytes).toBeGreaterThan(200 * MB));
  // REFUSED_STREAM, which gRPC clients report as UNAVAILABLE.
  expect(await Promise.any(stalled.map(({ status }) => status))).toBe('reset 7');
  expect(await metric('synod_client_stalled_readers_total')).toBeGreaterThan(0);
  console.log(`the learner's peak: ${Math.round(before / MB)} MB, then ${Math.round(peakBytes() / MB)} MB`);
  expect(peakBytes()).toBeLessThan(500 * MB);
}, 300_000);
