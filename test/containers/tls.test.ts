import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { withClient } from '../../tools/chaos/contents.js';
import { temporaryFolder } from '../support/cluster.js';
import { Manifests } from '../support/manifests.js';
import { ContainerCluster } from './container-cluster.js';
import { buildImage } from './docker.js';

test.each(["the image's", "the tests'"])(
  'on %s Node, the TLS overlay takes the certificates of its script, and no others',
  async (node) => {
    const folder = temporaryFolder();
    execFileSync('deploy/k8s/components/tls/make-certificates', [folder]);
    // Kubernetes mounts the files of a Secret readable by all.
    execFileSync('chmod', ['-R', 'a+rX', folder]);
    const secrets = { 'synod-peer-tls': join(folder, 'peer'), 'synod-learner-tls': join(folder, 'learner') };
    const cluster = new ContainerCluster(new Manifests('deploy/k8s/overlays/tls'), secrets);
    cluster.onOwnNode = node === "the tests'";
    await buildImage();
    onTestFinished(async ({ task }) => {
      if (task.result?.state === 'fail') await cluster.showLogs();
      await cluster.destroy();
    });
    await cluster.start();

    const [ca, cert, key] = ['ca.crt', 'tls.crt', 'tls.key'].map((file) => readFileSync(join(folder, 'client', file)));
    const put = (tls) =>
      withClient({ endpoints: [cluster.endpoint], tls }, (client) => client.put('k', 'v', { timeoutMs: 3000 }));
    await put({ ca, cert, key, serverName: 'synod.synod.svc' });
    await expect(put({ ca, serverName: 'synod.synod.svc' })).rejects.toThrow();
    await expect(put(undefined)).rejects.toThrow();

    const learner = cluster.running.get('synod-learner-0');
    expect(await learner.exec('node', '--version')).toMatch(cluster.onOwnNode ? process.version : /^v24\./);
    expect(await learner.exec('synod', 'get', 'k')).toBe('v');
    const { processes } = JSON.parse(await learner.exec('synod', 'status', '--json'));
    const { clientUrl } = processes.find(({ name }) => name === 'synod-learner-0');
    expect(clientUrl).toBe('https://synod-learner-0.synod-learner.synod.svc:2379');
    expect(await learner.exec('synod', 'get', 'k', '--endpoints', clientUrl)).toBe('v');

    const metrics = await (await fetch(`http://${learner.address}:2381/metrics`)).text();
    const expiries = [
      ...metrics.matchAll(/^synod_certificate_expiry_timestamp_seconds{port="(\w+)",kind="(\w+)".* (\d+)$/gm),
    ];
    const expiryOf = (file) => Date.parse(new X509Certificate(readFileSync(join(folder, file))).validTo) / 1000;
    expect(expiries.map(([, port, kind, seconds]) => [port, kind, Number(seconds)])).toEqual([
      ['peer', 'certificate', expiryOf('peer/tls.crt')],
      ['peer', 'authority', expiryOf('peer/ca.crt')],
      ['client', 'certificate', expiryOf('learner/tls.crt')],
      ['client', 'authority', expiryOf('learner/ca.crt')],
    ]);

    // HTTP/2 servers speak first, so a port that accepts a certificate sends data.
    const peerPortAccepts = (identity) =>
      new Promise((resolve) => {
        const [own, ownKey] = ['tls.crt', 'tls.key'].map((file) => readFileSync(join(folder, identity, file)));
        const socket = connect({
          host: cluster.running.get('synod-acceptor-0').address,
          port: 2380,
          servername: 'synod-acceptor-0.synod-acceptor',
          ALPNProtocols: ['h2'],
          ca: readFileSync(join(folder, 'peer-ca.crt')),
          cert: own,
          key: ownKey,
        });
        socket
          .on('data', () => resolve(true))
          .on('error', () => resolve(false))
          .on('close', () => resolve(false));
        onTestFinished(() => void socket.destroy());
      });
    expect([await peerPortAccepts('peer'), await peerPortAccepts('client')]).toEqual([true, false]);
    for (const role of ['acceptor', 'proposer', 'learner']) cluster.deletePod('synod', `synod-${role}-0`, undefined);
    await vi.waitFor(() => expect(cluster.exitCodes).toEqual([0, 0, 0]), 60_000);
    expect(cluster.problems).toEqual([]);
  },
  900_000,
);
