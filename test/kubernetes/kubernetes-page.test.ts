// The commands of docs/kubernetes.md, as they are written.
import { X509Certificate } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { synod } from '../support/cli.js';
import { temporaryFolder } from '../support/cluster.js';
import { deploy, ownNamespace, sharedDeployment, untilHealthy, viaService } from './support/deployment.js';
import { exec, get, isReady, kubectl, overlay, pods, until } from './support/kubectl.js';
import { NODES } from './support/machines.js';
import { manual, PASSWORDS } from './support/manual.js';
import { underLoad } from './support/under-load.js';

const ROLLOUT_MS = 40_000;

const page = manual('docs/kubernetes.md');
const namesOf = (objects) => objects.map(({ metadata }) => metadata.name);
const uidsOf = (objects) => objects.map(({ metadata }) => metadata.uid);
const withComponents = (names: string[], more = {}) =>
  overlay({
    namespace: 'synod',
    resources: ['deploy/k8s/base'],
    components: names.map((name) => `deploy/k8s/components/${name}`),
    ...more,
  });

/** Runs `action` under load, and requires that no call fails. */
async function unnoticed(name: string, action: () => Promise<unknown>, access = {}) {
  const { failed, tookMs } = await underLoad(name, action, access);
  expect(failed).toEqual([]);
  return tookMs;
}

async function rollAll(name: string) {
  const before = uidsOf(await pods());
  const tookMs = await unnoticed(name, () => page.run('Rolling updates and drains'));
  expect(uidsOf(await pods()).filter((uid) => before.includes(uid))).toEqual([]);
  expect(tookMs).toBeLessThan(ROLLOUT_MS);
}

test('the cluster for kind starts, and rolls with no failed call', async () => {
  await ownNamespace();
  expect(await page.run('Try it on kind', 1)).toMatch(/^Leader +synod-proposer-\d/m);
  await untilHealthy();
  await rollAll('rolling the small cluster');
});

describe('the full cluster', () => {
  sharedDeployment('deploy/k8s');

  test('rolls in time, with no failed call', () => rollAll('rolling the full cluster'));

  test('lets each node be drained while its volumes stay, but not two at once', async () => {
    const pendingCounts = [];
    for (const NODE of NODES) {
      await unnoticed(`draining ${NODE}`, async () => {
        await page.run('Draining a node', 0, { NODE });
        await viaService((client) => client.put('drained', NODE));
        const acceptors = await pods('acceptor');
        const pending = 5 - acceptors.filter(isReady).length;
        pendingCounts.push(pending);
        if (pending === 2) {
          const { name } = acceptors.find(isReady).metadata;
          const drain = ['drain', acceptors.find(isReady).spec.nodeName, '--dry-run=server', '--timeout=3s'];
          const onlyIt = `--pod-selector=statefulset.kubernetes.io/pod-name=${name}`;
          await expect(kubectl(...drain, onlyIt)).rejects.toThrow(/disruption budget/);
          expect(await exec(namesOf((await pods('learner')).filter(isReady))[0], 'synod', 'status')).toMatch(
            /`kubectl -n synod describe pod synod-acceptor-/,
          );
        }
        await page.run('Draining a node', 1, { NODE });
      });
    }
    expect(pendingCounts.sort()).toEqual([1, 2, 2]);
  });

  test.each(['synod-acceptor-1', 'synod-learner-0'])('replaces the lost claim of %s', async (POD) => {
    const volume = async () => (await get('pvc', `data-${POD}`)).spec.volumeName;
    const before = await volume();
    await unnoticed(`a new disk for ${POD}`, () => page.run('Replacing a disk', 0, { POD }));
    expect(await volume()).not.toBe(before);
  });

  test('stops a rollout straight to TLS while it still works, and goes back', async () => {
    await unnoticed('a rollout that stops', async () => {
      const before = uidsOf(await pods());
      // Its last command waits for a rollout that must not end.
      await page.run('TLS', 0, { 'rollout status statefulset': 'get statefulset' });
      const first = ['synod-acceptor-4', 'synod-learner-2', 'synod-proposer-2'];
      await until(async () => expect(await page.run('A rollout that stops')).toMatch(/would lose the quorum/));
      // A whole rollout fits into this, as the test above shows.
      await sleep(ROLLOUT_MS);
      const now = await pods();
      expect(namesOf(now.filter(({ metadata }) => !before.includes(metadata.uid)))).toEqual(first);
      expect(namesOf(now.filter((pod) => !isReady(pod)))).toEqual(first);
      await deploy('deploy/k8s');
    });
    await kubectl('delete', 'secret', 'synod-peer-tls', 'synod-learner-tls');
  });

  test('turns TLS on with no failed call, and renews the certificates with no restart', async () => {
    await unnoticed('making TLS optional', () => page.run('TLS in a running cluster', 0));
    const tls = page.tls();
    await unnoticed('requiring TLS', () => page.run('TLS in a running cluster', 1), { tls });
    await expect(viaService((client) => client.get('k', { timeoutMs: 2000 }))).rejects.toThrow(/hung up|ECONNRESET/);

    const before = uidsOf(await pods());
    await page.run('TLS', 1);
    const { validTo } = new X509Certificate(readFileSync(join(page.home, 'synod-certificates/learner/tls.crt')));
    const { status } = await get('pod', 'synod-learner-0');
    await until(async () => {
      const metrics = await (await fetch(`http://${status.podIP}:2381/metrics`)).text();
      expect(metrics).toMatch(new RegExp(`port="client",kind="certificate".* ${Date.parse(validTo) / 1000}$`, 'm'));
    });
    expect(uidsOf(await pods())).toEqual(before);
  });

  test('grows its volumes with no restart, and keeps its TLS', async () => {
    const before = uidsOf(await pods());
    await page.run('Growing a volume');
    await untilHealthy({ tls: page.tls() });
    const size = '/spec/volumeClaimTemplates/0/spec/resources/requests/storage';
    const patch = JSON.stringify([{ op: 'replace', path: size, value: '40Gi' }]);
    await deploy(
      withComponents(['tls'], { patches: [{ target: { kind: 'StatefulSet', name: 'synod-learner' }, patch }] }),
      {
        tls: page.tls(),
      },
    );
    expect(uidsOf(await pods())).toEqual(before);
    expect((await get('pvc', 'data-synod-learner-2')).spec.resources.requests.storage).toBe('40Gi');
  });

  test('is removed with its volumes', async () => {
    await page.run('Other tasks');
    await until(async () => expect(namesOf((await get('persistentvolumes')).items)).toEqual([]));
  });
});

test('an acceptor and a learner are added, and the acceptor removed, by the table of other tasks', async () => {
  await ownNamespace();
  const base = join(temporaryFolder(), 'base');
  cpSync('deploy/k8s', dirname(base), { recursive: true });
  const edit = (file, from, to) =>
    writeFileSync(join(base, file), readFileSync(join(base, file), 'utf8').replace(from, to));
  const list = (role, name) => edit('members.env', new RegExp(`^SYNOD_${role}=.*`, 'm'), `$&,${name}=${name}:2380`);
  const members = (...args) => exec('synod-learner-0', 'synod', 'members', ...args);
  const count = async () => (await deploy(base)).processes.length;
  expect(await count()).toBe(11);

  await unnoticed('changing the size', async () => {
    edit('acceptor.yaml', 'replicas: 5', 'replicas: 6');
    edit('learner.yaml', 'replicas: 3', 'replicas: 4');
    for (const name of ['synod-acceptor-5', 'synod-learner-3'])
      edit(
        'addresses.yaml',
        /$/,
        readFileSync(join(base, 'addresses.yaml'), 'utf8')
          .match(/ {2}- .*\n.*\n.*\n.*\n/)[0]
          .replaceAll('synod-acceptor-0', name),
      );
    list('LEARNERS', 'synod-learner-3');
    await kubectl('apply', '--kustomize', base);
    await kubectl('rollout', 'status', 'statefulset/synod-learner');
    await members('add', 'synod-acceptor-5', 'synod-acceptor-5:2380');
    list('ACCEPTORS', 'synod-acceptor-5');
    expect(await count()).toBe(13);

    await members('remove', 'synod-acceptor-5');
    edit('acceptor.yaml', 'replicas: 6', 'replicas: 5');
    edit('members.env', /,synod-acceptor-5=.*/, '');
    expect(await count()).toBe(12);
  });
});

test('users are turned on in a running cluster, under a program that has its password', async () => {
  await ownNamespace();
  await deploy('deploy/k8s/overlays/backups');
  await page.run('Users in a running cluster', 0);
  await exec('synod-learner-0', 'synod', 'role', 'add', 'load');
  for (const kind of ['keys', 'logs', 'registers'])
    await exec('synod-learner-0', 'synod', 'role', 'grant', 'load', 'readwrite', kind, 'synod-chaos/', '--prefix');
  await exec('synod-learner-0', 'synod', 'user', 'grant', 'ann', 'load');
  const ann = { user: 'ann', password: PASSWORDS.ann };
  await viaService(async (client) => {
    const watch = client.watch({ prefix: 'payments/' });
    const event = watch[Symbol.asyncIterator]().next();
    await watch.started;
    await unnoticed('turning users on', () => page.run('Users in a running cluster', 1), ann);
    await client.put('payments/limit', '100');
    expect((await event).value).toMatchObject({ text: '100' });
  }, ann);
  await expect(viaService((client) => client.get('payments/limit'))).rejects.toMatchObject({ code: 'denied' });
});

test('a new cluster with every component takes backups and passes the chaos Job', async () => {
  await ownNamespace();
  const all = withComponents(['users', 'zones', 'tls', 'backups', 'small']);
  // Neither block's cluster can start without the other's Secrets.
  await Promise.all([
    page.run('TLS', 0, { 'deploy/k8s/overlays/tls': all }),
    until(() => get('statefulset', 'synod-proposer')).then(() =>
      page.run('Users', 0, { 'deploy/k8s/overlays/users': all }),
    ),
  ]);
  const access = { tls: page.tls(), user: 'root', password: PASSWORDS.root };
  await untilHealthy(access);
  expect(await exec('synod-learner-1', 'synod', 'user', 'list')).toBe('ann\nroot');
  expect((await pods('acceptor')).map(({ spec }) => spec.nodeName).sort()).toEqual(NODES);

  for (const block of [0, 1]) await page.run('Backups', block, { 'deploy/k8s/overlays/backups': all });
  const [file] = readdirSync(page.home).filter((name) => /^regular-.*\.synod$/.test(name));
  expect(await synod(['restore', '--check', join(page.home, file)])).toMatchObject({ code: 0 });

  const env = '/spec/template/spec/containers/0/env/-';
  const few = [{ op: 'add', path: env, value: { name: 'SYNOD_FAULT_COUNT', value: '3' } }];
  const patches = [{ target: { kind: 'Job' }, patch: JSON.stringify(few) }];
  await kubectl('apply', '--kustomize', overlay({ resources: ['deploy/k8s/chaos'], patches }));
  await until(async () => expect((await get('job', 'synod-chaos')).status.conditions).toBeDefined());
  expect(await kubectl('logs', 'job/synod-chaos')).toMatch(/fault 3: .*\bPASS\b/s);
});

test('every command has been run, but for those that need kind or Grafana', () => {
  expect(page.notRun()).toEqual(['Try it on kind 0', 'Try it on kind 2']);
});
