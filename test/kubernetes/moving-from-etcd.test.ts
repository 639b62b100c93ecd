import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startProgram } from '../support/cli.js';
import { createCluster, freePorts, temporaryFolder } from '../support/cluster.js';
import { DEBIAN_ETCD, etcdPorts, startMember } from '../support/etcd-releases.js';
import { etcdctlAt } from '../support/etcdctl.js';
import { openPage } from '../support/page.js';
import { output, STATE, until } from './support/kubectl.js';

/** Kubernetes stores each Event under a lease of this length. */
const EVENT_TTL = '15s';
const EVENT_KEY = '/registry/events/default/short-lived';

/** A second API server, which borrows the cluster's credentials and has a store of its own. */
async function controlPlane() {
  const pki = join(STATE, 'pki');
  const port = await freePorts();
  const config = join(temporaryFolder(), 'kubeconfig');
  writeFileSync(
    config,
    readFileSync(join(pki, 'admin.conf'), 'utf8').replace(/https:[^"]*/, `https://127.0.0.1:${port}`),
  );
  const own = [`--kubeconfig=${config}`, '--namespace=default'];
  const kubectl = (...args: string[]) => output('kubectl', ...own, ...args);

  /** Gives the function that stops it. */
  async function start(endpoints: string[]) {
    const server = startProgram('kube-apiserver', [
      `--etcd-servers=${endpoints.map((endpoint) => `http://${endpoint}`)}`,
      ...['--bind-address=127.0.0.1', `--secure-port=${port}`, '--advertise-address=192.168.77.1'],
      ...[
        `--tls-cert-file=${pki}/api.crt`,
        `--tls-private-key-file=${pki}/api.key`,
        `--token-auth-file=${pki}/tokens.csv`,
      ],
      ...[`--service-account-key-file=${pki}/accounts.key`, `--service-account-signing-key-file=${pki}/accounts.key`],
      ...['--service-account-issuer=https://kubernetes.default.svc', '--service-cluster-ip-range=10.97.0.0/24'],
      ...['--authorization-mode=RBAC', `--event-ttl=${EVENT_TTL}`, '--shutdown-watch-termination-grace-period=1s'],
      // With no cache in between, a watch of ConfigMaps is one of the store.
      '--watch-cache-sizes=configmaps#0',
    ]);
    await until(() => kubectl('get', '--raw=/readyz')).catch(() => expect.fail(server.stderr().slice(-3000)));
    return () => server.child.kill('SIGTERM') && server.finished;
  }

  /** Each `resume` goes on from the last change seen, and never lists again. */
  function watcher(resource: string, version: string) {
    const watches = [];
    const changes = () => watches.flatMap((it) => it.stdout().split('\n').slice(0, -1)).map((line) => JSON.parse(line));
    return {
      resume() {
        const from = changes().at(-1)?.object.metadata.resourceVersion ?? version;
        const path = `/api/v1/namespaces/default/${resource}?watch=1&resourceVersion=${from}`;
        watches.push(startProgram('kubectl', [...own, 'get', `--raw=${path}`]));
      },
      sees: (expected: string[]) =>
        until(
          () =>
            expect(changes().map(({ type, object }) => `${type} ${object.metadata.name ?? object.message}`)).toEqual(
              expected,
            ),
          60_000,
        ),
    };
  }

  async function send(verb: string, object: object) {
    const file = join(temporaryFolder(), 'object.json');
    writeFileSync(file, JSON.stringify({ apiVersion: 'v1', ...object }));
    return JSON.parse(await kubectl(verb, '--filename', file, '--output=json'));
  }

  /** With their uids and versions. */
  const objects = async () => {
    const kinds = 'namespaces,configmaps,secrets,services,deployments,clusterroles';
    const { items } = JSON.parse(await kubectl('get', kinds, '--output=json'));
    return items;
  };
  return { config, kubectl, start, watcher, send, objects };
}

test('the commands of "Moving from etcd" move a live control plane to Synod, and back', async () => {
  const { config, kubectl, start, watcher, send, objects } = await controlPlane();
  const etcd = await startMember(DEBIAN_ETCD);
  const cluster = await createCluster({ nodes: 3, flags: { all: ['--await-restore'] } });
  await cluster.start();
  const replace = { 'etcd-0:2379': etcd.endpoint, 'synod-0:2379': cluster.endpoints[0] };
  const page = openPage('docs/moving-from-etcd.md', { replace, programs: DEBIAN_ETCD, env: { KUBECONFIG: config } });

  let stop = await start([etcd.endpoint]);
  const first = await send('create', { kind: 'ConfigMap', metadata: { name: 'first' } });
  const configMaps = watcher('configmaps', first.metadata.resourceVersion);
  configMaps.resume();
  await kubectl('create', 'deployment', 'web', '--image=web');
  await kubectl('expose', 'deployment', 'web', '--port=80');
  await kubectl('create', 'secret', 'generic', 'large', `--from-literal=value=${'x'.repeat(100_000)}`);
  const second = await send('replace', { ...first, data: { store: 'etcd' } });
  const seen = ['MODIFIED first'];
  await configMaps.sees(seen);
  const onEtcd = await objects();
  expect(onEtcd.length).toBeGreaterThan(50);
  const event = await send('create', {
    kind: 'Event',
    metadata: { name: 'short-lived' },
    involvedObject: { namespace: 'default' },
  });
  await stop();

  await page.run('Save and check a snapshot');
  // The lease ends in etcd after the snapshot, and starts again in Synod, so the two now differ.
  await until(async () => expect(await etcdctlAt([etcd.endpoint]).run('get', EVENT_KEY)).toBe(''));
  await page.run('Restore it');
  await page.run('Compare, and move the clients');
  expect(readFileSync(join(page.cwd, 'after'), 'latin1')).toContain(EVENT_KEY);
  await etcd.stop();

  stop = await start(cluster.endpoints);
  await page.run('A Kubernetes control plane');
  expect(await objects()).toEqual(onEtcd);
  configMaps.resume();
  const events = watcher('events', event.metadata.resourceVersion);
  events.resume();
  await expect(send('replace', { ...first, data: { store: 'stale' } })).rejects.toThrow(/Conflict/);
  const third = await send('replace', { ...second, data: { store: 'Synod' } });
  await kubectl('create', 'configmap', 'later');
  seen.push('MODIFIED first', 'ADDED later');
  await configMaps.sees(seen);
  await events.sees(['DELETED short-lived']);
  const onSynod = await objects();
  await stop();

  await page.run('The way back');
  await cluster.stop();
  const back = await etcdPorts();
  const running = page.start('The way back', 1, { env: back.env });
  await back.healthy().catch(() => expect.fail(running.stderr()));
  await start([back.endpoint]);
  expect(await objects()).toEqual(onSynod);
  configMaps.resume();
  await send('replace', { ...third, data: { store: 'etcd again' } });
  await kubectl('delete', 'configmap', 'later');
  seen.push('MODIFIED first', 'DELETED later');
  await configMaps.sees(seen);

  // The history has come along both ways too.
  const fromTheStart = watcher('configmaps', first.metadata.resourceVersion);
  fromTheStart.resume();
  await fromTheStart.sees(seen);
  expect(page.notRun()).toEqual([]);
});
