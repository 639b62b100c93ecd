import { Client, credentials } from '@grpc/grpc-js';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { encodeSignals, linkMethod } from '../../lib/peer/frames.js';
import { LEVEL } from '../../lib/peer/levels.js';
import { synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { createCluster, freePorts, SMALL, sharedCluster, startCluster, temporaryFolder } from '../support/cluster.js';
import { restartFrom } from '../support/disks.js';
import { eventually, untilHealthy } from '../support/writer.js';

const same = (bytes) => bytes;

/** Sends raw messages on any method, and gives the status and the replies. */
function rawCall(client, path, messages) {
  const call = client.makeBidiStreamRequest(path, same, same, { deadline: Date.now() + 30_000 });
  const replies = [];
  call.on('data', (bytes) => replies.push(bytes)).on('error', () => {});
  for (const message of messages) call.write(message);
  call.end();
  return new Promise((resolve) => call.on('status', ({ code }) => resolve({ code, reply: Buffer.concat(replies) })));
}

function dial(address) {
  const client = new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  onTestFinished(() => client.close());
  return client;
}

describe.each(['acceptor', 'proposer', 'learner'])('the %s', (role) => {
  const cluster = sharedCluster(SMALL);
  const service = () => cluster().process(`${role}-0`);

  test('serves health, reflection, probes and metrics, and logs JSON', async () => {
    const client = dial(service().peer);
    const serving = Buffer.of(8, 1);
    await eventually(async () =>
      expect((await rawCall(client, '/grpc.health.v1.Health/Check', [Buffer.of()])).reply).toEqual(serving),
    );
    const listServices = Buffer.of(58, 1, 42);
    const { reply } = await rawCall(client, '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo', [
      listServices,
    ]);
    expect(reply.toString()).toContain('synod.peer.v1.PeerService');

    const get = (path) => fetch(`http://${service().metrics}${path}`);
    expect(await Promise.all(['/livez', '/readyz', '/other'].map(async (path) => (await get(path)).status))).toEqual([
      200, 200, 404,
    ]);
    expect(await (await get('/metrics')).text()).toMatch(
      new RegExp(`^synod_\\w+\\{role="${role}",process="${role}-0"\\} 1$`, 'm'),
    );
    for (const line of service().logTail().split('\n'))
      expect(JSON.parse(line)).toMatchObject({ name: `${role}-0`, msg: expect.any(String) });
  });

  test('survives malformed frames on its peer port, and malformed requests on its metrics port', async () => {
    const client = dial(service().peer);
    // It claims this level, or it would be turned away before its frames are read.
    const hello = { name: 'stranger', version: '1.1.0', level: LEVEL };
    const greeting = (peerRole) => encodeSignals({ hello: { ...hello, role: peerRole }, ping: 0, pong: 0 });
    // An envelope of any kind, with any bytes as its body. Short ones often decode, with fields missing.
    const envelope = fc.tuple(fc.integer({ min: 10, max: 45 }), fc.uint8Array({ maxLength: 4 })).map(([kind, body]) => {
      const inner = Buffer.of(((kind << 3) | 2 | 128) & 255, kind >> 4, body.length, ...body);
      return Buffer.of(18, inner.length, ...inner);
    });
    const frames = fc.array(fc.oneof(envelope, envelope, fc.uint8Array().map(Buffer.from)), { maxLength: 4 });
    const { pid } = service();
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom('proposer', 'learner', 'acceptor', undefined),
        frames,
        async (peerRole, sent) => {
          const { code } = await rawCall(client, linkMethod.path, peerRole ? [greeting(peerRole), ...sent] : sent);
          expect([3, 14]).toContain(code);
          await rawCall(client, '/synod.peer.v1.SnapshotService/Pull', sent);
        },
      ),
      { seed: 1, numRuns: 200 },
    );
    await fc.assert(
      fc.asyncProperty(fc.webPath(), fc.constantFrom('GET', 'POST', 'DELETE'), async (path, method) => {
        expect((await fetch(`http://${service().metrics}${path}`, { method })).status).toBe(404);
      }),
      { seed: 1, numRuns: 20 },
    );
    await connect(cluster()).put('still', 'works');
    expect([service().running, service().pid]).toEqual([true, pid]);
  });

  test('refuses a taken port, or a data folder that is in use', async () => {
    const port = await freePorts();
    const lists =
      role === 'acceptor'
        ? []
        : [
            '--acceptors',
            `a=127.0.0.1:${port + 5}`,
            '--proposers',
            `${role === 'proposer' ? 'x' : 'p'}=127.0.0.1:${port + 6}`,
          ];
    const listen = role === 'learner' ? ['--listen', `127.0.0.1:${port + 2}`] : [];
    const start = (peer, data) =>
      synod([
        role,
        '--name',
        'x',
        '--peer-listen',
        peer,
        '--metrics-listen',
        `127.0.0.1:${port + 1}`,
        ...listen,
        ...lists,
        ...(role === 'proposer' ? [] : ['--data', data]),
      ]);
    expect(await start(service().peer, temporaryFolder())).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/port is taken.*--peer-listen/),
    });
    if (role !== 'proposer') {
      expect(await start(`127.0.0.1:${port}`, service().data)).toMatchObject({
        code: 3,
        stderr: expect.stringContaining('is in use by another process'),
      });
    }
  });
});

test.each([
  [
    ['proposer', '--name', 'p', '--acceptors', 'a=h:1,b=h:2,c=h:3', '--fast-quorum', '2'],
    /phase1 \+ 2\*fast > 2\*acceptors/,
  ],
  [['proposer', '--name', 'p', '--acceptors', 'h:1'], /name=host:port/],
  [['proposer', '--name', 'p', '--acceptors', 'a=h:1,b=h:1'], /h:1 is given twice/],
  [['proposer', '--name', 'p', '--acceptors', 'a=h:1', '--proposers', 'q=h:2'], /--proposers does not list/],
  [['proposer', '--name', 'a', '--acceptors', 'a=h:1'], /used in two roles/],
  [['acceptor', '--name', 'a b', '--data', 'x'], /is not a name/],
  [['acceptor', '--name', 'a', '--data', 'x', '--election-timeout', '500'], /needs a unit/],
  [['acceptor', '--name', 'a', '--data', 'x', '--peer-tls-cert', 'c'], /both --peer-tls-cert and --peer-tls-key/],
])('%j is refused', async (args, reason) => {
  expect(await synod(args, { cwd: temporaryFolder() })).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(reason),
  });
});

test('a misspelt acceptor is named in the status and the logs', async () => {
  const cluster = await createCluster({ ...SMALL, flags: {} });
  const misspelt = ['--acceptors', `acceptor-O=${cluster.process('acceptor-0').peer}`];
  Object.assign(cluster.options.flags, { proposer: misspelt, learner: misspelt });
  await cluster.start();
  await eventually(async () => {
    expect((await synod(['status'], cluster)).stdout).toMatch(
      /acceptor-O .*the process there is the acceptor "acceptor-0"/,
    );
    expect(cluster.process('proposer-0').logTail()).toMatch(/acceptor-O.*the process there is/);
  });
});

test('a data folder from another cluster is named, and neither it nor the cluster is harmed', async () => {
  const other = await startCluster(SMALL);
  await connect(other).put('whose', 'other');
  await other.stop();
  const cluster = await startCluster({ proposers: 1 });
  const client = connect(cluster);
  await client.put('whose', 'ours');

  await restartFrom(cluster, 'acceptor-0', other.process('acceptor-0').data);
  await restartFrom(cluster, 'learner-1', other.process('learner-0').data);
  await eventually(async () => {
    expect(cluster.process('learner-1').logTail()).toMatch(/has a data folder from another cluster/);
    expect(await cluster.process('learner-1').isReady()).toBe(false);
    expect(cluster.process('acceptor-0').logTail()).toMatch(/from another cluster/);
    expect((await client.status()).processes[0].problem).toMatch(/data folder from another cluster/);
  });
  await client.put('goes', 'on');
  expect(cluster.process('learner-1').running).toBe(true);
  await Promise.all([cluster.wipe('acceptor-0'), cluster.wipe('learner-1')]);
  await untilHealthy(client);
  expect((await connect({ endpoints: [cluster.endpoints[1]] }).get('whose'))?.text).toBe('ours');
});
