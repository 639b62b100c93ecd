import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { connect as connectTls } from 'node:tls';
import { Client, credentials } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { encodeSignals, linkMethod } from '../../lib/peer/frames.js';
import { LEVEL } from '../../lib/peer/levels.js';
import { createAuthority } from '../support/certificates.js';
import { connect } from '../support/client.js';
import { createCluster, SMALL, startCluster } from '../support/cluster.js';
import { eventually, untilHealthy } from '../support/writer.js';

const peerFlags = ({ cert, key }, ca) => ['--peer-tls-cert', cert, '--peer-tls-key', key, '--peer-tls-ca', ca];

/** Whether a service answers a proposer's greeting. */
function isGreeted(address, channelCredentials) {
  const client = new Client(address, channelCredentials, { 'grpc.ssl_target_name_override': 'localhost' });
  const call = client.makeBidiStreamRequest(
    linkMethod.path,
    linkMethod.requestSerialize,
    linkMethod.responseDeserialize,
  );
  const hello = { name: 'stranger', role: 'proposer', version: '1.1.0', level: LEVEL };
  call.write(encodeSignals({ hello, ping: 0, pong: 0 }));
  return new Promise((resolve) => call.on('data', () => resolve(true)).on('error', () => resolve(false))).finally(
    () => {
      call.cancel();
      client.close();
    },
  );
}

function servedName(service, ca, { cert, key }) {
  const files = { ca: readFileSync(ca), cert: readFileSync(cert), key: readFileSync(key) };
  return new Promise((resolve, reject) => {
    const socket = connectTls({ host: service.host, port: service.ports.peer, ALPNProtocols: ['h2'], ...files }, () => {
      resolve(socket.getPeerCertificate().subject.CN);
      socket.destroy();
    }).on('error', reject);
  });
}

test("services talk over mutual TLS, which a client's certificate cannot join, and reload their certificates", async () => {
  const [peers, clients] = [createAuthority('peers'), createAuthority('clients')];
  const [first, second, user] = [peers.issue('first'), peers.issue('second'), clients.issue('user')];
  const cluster = await startCluster({ proposers: 1, flags: { all: peerFlags(first, peers.ca) } });
  const client = connect(cluster);
  await client.put('k', 'v');

  const withCertificate = (files) =>
    credentials.createSsl(readFileSync(peers.ca), files && readFileSync(files.key), files && readFileSync(files.cert));
  const attempts = [
    withCertificate(second),
    withCertificate(user),
    withCertificate(undefined),
    credentials.createInsecure(),
  ];
  for (const { peer } of ['acceptor-0', 'proposer-0', 'learner-0'].map((name) => cluster.process(name))) {
    expect(await Promise.all(attempts.map((each) => isGreeted(peer, each)))).toEqual([true, false, false, false]);
  }

  const acceptor = cluster.process('acceptor-0');
  writeFileSync(first.cert, 'not a certificate');
  await eventually(() => expect(acceptor.logTail()).toContain('kept the old certificate'));
  expect(await servedName(acceptor, peers.ca, second)).toBe('first');
  copyFileSync(second.cert, first.cert);
  await eventually(() => expect(acceptor.logTail()).toMatch(/key values mismatch|different key/));
  expect(await servedName(acceptor, peers.ca, second)).toBe('first');
  copyFileSync(second.key, first.key);
  await eventually(async () => expect(await servedName(acceptor, peers.ca, second)).toBe('second'));

  // A change of disks makes the empty learner pull a snapshot, which goes over TLS too.
  await cluster.wipe('acceptor-1');
  await eventually(async () => expect((await client.status()).epoch).toBe(2));
  await cluster.wipe('learner-1');
  await cluster.waitUntilReady();
  await untilHealthy(client);
  expect(cluster.process('learner-1').logTail()).toContain('loaded a snapshot');
});

test('a learner refuses one authority for both clients and peers', async () => {
  const authority = createAuthority('shared');
  const { cert, key } = authority.issue('service');
  const learner = [
    ...peerFlags({ cert, key }, authority.ca),
    '--tls-cert',
    cert,
    '--tls-key',
    key,
    '--tls-client-ca',
    authority.ca,
  ];
  const cluster = await createCluster({ ...SMALL, flags: { learner } });
  await cluster.start(['learner-0']);
  await expect(cluster.waitUntilReady()).rejects.toThrow(/could speak as a peer/);
});
