import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { startCluster, temporaryFolder } from '../support/cluster.js';
import { startWriter, untilHealthy } from '../support/writer.js';

test('TLS is turned on and off again one process at a time, and no call fails', { timeout: 240_000 }, async () => {
  const [peers, clients] = [createAuthority('peers'), createAuthority('clients')];
  const [peer, learner] = [peers.issue('peer'), clients.issue('learner')];
  const on = {
    all: ['--peer-tls-cert', peer.cert, '--peer-tls-key', peer.key, '--peer-tls-ca', peers.ca],
    learner: ['--tls-cert', learner.cert, '--tls-key', learner.key],
  };
  const optional = { all: [...on.all, '--peer-tls-optional'], learner: [...on.learner, '--tls-optional'] };
  const flags = {};
  const cluster = await startCluster({ flags });
  const [plain, secure] = [connect(cluster), connect(cluster, { tls: { ca: readFileSync(clients.ca) } })];
  const restart = async (name, client) => {
    await cluster.restart(name, 'SIGTERM');
    await cluster.waitUntilReady();
    await untilHealthy(client);
    await client.put(name, 'restarted');
  };
  const roll = async (next, client) => {
    Object.assign(flags, next);
    for (const { name } of cluster.processes) await restart(name, client);
  };

  const writer = startWriter(plain);
  // A change of members trims the log, so a learner that is blank after it needs a snapshot from one without TLS.
  await cluster.wipe('acceptor-0');
  await cluster.waitUntilReady();
  Object.assign(flags, optional);
  await cluster.wipe('learner-1');
  await cluster.waitUntilReady();
  expect(cluster.process('learner-1').logTail()).toMatch(/loaded a snapshot/);
  await roll(optional, plain);
  await writer.check(cluster.endpoints);
  expect((await secure.status()).warnings.join()).toMatch(/--peer-tls-optional lets anybody.*--tls-optional lets/);
  expect(cluster.process('acceptor-0').logTail()).toMatch(/--peer-tls-optional lets anybody/);
  const everyLearner = await synod(['clients', '--cluster', '--tls-ca', clients.ca], {
    endpoints: [cluster.endpoints[0]],
  });
  expect(everyLearner).toMatchObject({ code: 0, stdout: expect.stringContaining('learner-1'), stderr: '' });

  await roll(on, secure);
  expect((await secure.status()).warnings).toEqual([]);
  await expect(plain.get('k', { timeoutMs: 1000 })).rejects.toThrow(/hung up|dropped|ECONNRESET/);

  await roll(optional, secure);
  await roll({ all: [], learner: [] }, plain);
});

test('TLS cannot be optional where there is none', async () => {
  const refused = await synod(['acceptor', '--name=a', `--data=${temporaryFolder()}`, '--peer-tls-optional']);
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('TLS needs both --peer-tls-cert') });
});
