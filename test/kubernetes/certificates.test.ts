import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { deploy, sharedDeployment, untilHealthy, viaService } from './support/deployment.js';
import { exec, get, kubectl, output, overlay, STATE, until } from './support/kubectl.js';
import { watchLives } from './support/lives.js';
import { alertQueries, dashboardQueries, NEEDS_TLS, withoutData } from './support/prometheus.js';

const folder = join(STATE, 'certificates');
const read = (file: string) => readFileSync(join(folder, file));
const identity = (name: string) => ({ cert: read(`${name}/tls.crt`), key: read(`${name}/tls.key`) });
const asClient = () => ({ tls: { ca: read('client/ca.crt'), ...identity('client') } });
const addressOf = async (pod: string) => (await get('pod', pod)).status.podIP;

sharedDeployment(async () => {
  await output('deploy/k8s/components/tls/make-certificates', folder);
  await kubectl('apply', '--filename', 'deploy/k8s/base/namespace.yaml');
  for (const name of ['peer', 'learner']) {
    await kubectl('create', 'secret', 'generic', `synod-${name}-tls`, '--from-file', join(folder, name));
  }
  const resources = ['deploy/k8s/overlays/tls', 'deploy/prometheus'];
  await deploy(overlay({ namespace: 'synod', resources }), asClient());
});

test('the client port takes the client certificate of the script, and no other', async () => {
  const put = (tls) => viaService((client) => client.put('k', 'v', { timeoutMs: 2000 }), { tls });
  const ca = read('client/ca.crt');
  await viaService((client) => client.put('k', 'v'), asClient());
  await Promise.all([{ ca }, { ca, ...identity('peer') }, undefined].map((tls) => expect(put(tls)).rejects.toThrow()));
});

test('commands in a pod reach their own learner, and each at the address that it advertises', async () => {
  const inPod = (...args: string[]) => exec('synod-learner-0', 'synod', ...args);
  await inPod('put', 'from', 'a pod');
  const learners = JSON.parse(await inPod('status', '--json')).processes.filter(({ role }) => role === 'learner');
  expect(learners).toHaveLength(3);
  for (const { name, clientUrl } of learners) {
    expect(clientUrl).toMatch(new RegExp(`^https://${name}\\..*synod\\.svc:2379$`));
    expect(await inPod('get', 'from', '--endpoints', clientUrl)).toBe('a pod');
  }
});

// The tests' Node is not the image's, so the names in the certificate pass the checks of both.
test("every peer port takes the peers' certificate, and not a client's", async () => {
  // HTTP/2 servers speak first, so a port that accepts a certificate sends data.
  const accepts = (host: string, servername: string, name: string) =>
    new Promise((resolve) => {
      const ca = read('peer/ca.crt');
      const socket = connect({ host, port: 2380, servername, ALPNProtocols: ['h2'], ca, ...identity(name) });
      socket
        .on('data', () => resolve(true))
        .on('error', () => resolve(false))
        .on('close', () => resolve(false));
      onTestFinished(() => void socket.destroy());
    });
  const { processes } = await untilHealthy(asClient());
  expect(processes).toHaveLength(11);
  for (const { name, address } of processes) {
    const [host, dialledAs] = [await addressOf(name), address.split(':')[0]];
    expect([await accepts(host, dialledAs, 'peer'), await accepts(host, dialledAs, 'client')], name).toEqual([
      true,
      false,
    ]);
  }
});

test('the metrics say when each certificate expires, and the dashboards and alerts find them', async () => {
  const metrics = await (await fetch(`http://${await addressOf('synod-learner-0')}:2381/metrics`)).text();
  const expiries = [
    ...metrics.matchAll(/^synod_certificate_expiry_timestamp_seconds{port="(\w+)",kind="(\w+)".* (\d+)$/gm),
  ];
  const expiryOf = (file) => Date.parse(new X509Certificate(read(file)).validTo) / 1000;
  expect(expiries.map(([, port, kind, seconds]) => [port, kind, Number(seconds)])).toEqual([
    ['peer', 'certificate', expiryOf('peer/tls.crt')],
    ['peer', 'authority', expiryOf('peer/ca.crt')],
    ['client', 'certificate', expiryOf('learner/tls.crt')],
    ['client', 'authority', expiryOf('learner/ca.crt')],
  ]);
  for (const all of [dashboardQueries(), await until(alertQueries)]) {
    const queries = all.filter(({ expr }) => NEEDS_TLS.test(expr));
    expect(queries).not.toEqual([]);
    await until(async () => expect(await withoutData(queries)).toEqual([]), 60_000);
  }
});

test('with TLS, a pod of each role stops cleanly', async () => {
  const lives = await watchLives();
  await kubectl('delete', 'pod', '--wait=false', 'synod-acceptor-0', 'synod-proposer-0', 'synod-learner-0');
  const exitCodes = () => lives().flatMap(({ exitCode }) => exitCode ?? []);
  await until(() => expect(exitCodes()).toEqual([0, 0, 0]), 60_000);
});
