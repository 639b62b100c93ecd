import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { findKubernetesTarget } from '../../tools/chaos/targets/kubernetes.js';
import { apiAccess, KubernetesApi } from '../../tools/chaos/targets/kubernetes-api.js';
import { sharedDeployment } from './support/deployment.js';
import { get, kubectl, output, STATE, startProxy, until } from './support/kubectl.js';
import { volumes, watchLives } from './support/lives.js';

/** A pod that only sleeps, with the labels by which `synod chaos` knows its own. */
function pod(name, component, { namespace = 'synod', app = 'synod', ...spec } = {}) {
  const labels = { 'app.kubernetes.io/name': app, 'app.kubernetes.io/component': component };
  const containers = [{ name: 'synod', image: 'synod:local', command: ['sleep', '3600'] }];
  return {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name, namespace, labels },
    spec: { shareProcessNamespace: true, terminationGracePeriodSeconds: 1, containers, ...spec },
  };
}

const claim = (name) => ({
  apiVersion: 'v1',
  kind: 'PersistentVolumeClaim',
  metadata: { name, namespace: 'synod' },
  spec: { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Mi' } } },
});
const onClaim = (claimName) => ({ volumes: [{ name: 'data', persistentVolumeClaim: { claimName } }] });
const NEVER_SCHEDULED = { schedulingGates: [{ name: 'synod.test/held' }] };
const OWN = ['killed', 'replaced', 'sharing', 'stopped', 'unshared', 'wiped'];

async function create(...items) {
  const file = join(STATE, 'objects.json');
  writeFileSync(file, JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
  await output('kubectl', 'create', '--filename', file);
}

sharedDeployment(async () => {
  await kubectl('create', 'namespace', 'synod');
  await until(() => get('serviceaccount', 'default'));
  await create(
    claim('data-stopped'),
    claim('data-wiped'),
    claim('shared'),
    pod('stopped', 'acceptor', onClaim('data-stopped')),
    pod('wiped', 'acceptor', onClaim('data-wiped')),
    pod('killed', 'proposer'),
    pod('replaced', 'proposer'),
    pod('sharing', 'learner', onClaim('shared')),
    pod('unshared', 'learner', { shareProcessNamespace: false }),
    pod('synod-chaos', 'chaos', NEVER_SCHEDULED),
    pod('database', 'acceptor', { app: 'other', ...NEVER_SCHEDULED }),
  );
  await kubectl('wait', '--for=condition=Ready', '--timeout=2m', 'pod', ...OWN);
});

async function setUp(namespace = 'synod', proxyFlags = ['--reject-paths=/attach']) {
  const api = new KubernetesApi(apiAccess(await startProxy(...proxyFlags)), namespace);
  const lives = await watchLives();
  const touched = () => lives().filter(({ deleted, exitCode }) => deleted || exitCode !== undefined);
  return { api, touched, target: await findKubernetesTarget(api, []) };
}

const untilGone = (...objects: string[]) => kubectl('wait', '--for=delete', '--timeout=1m', ...objects);

test("touches only Synod's pods in its namespace, only their own volumes, and only processes of the pod", async () => {
  await create(pod('elsewhere', 'acceptor', { namespace: 'default', ...NEVER_SCHEDULED }));
  onTestFinished(async () => void (await kubectl('delete', '--namespace=default', 'pod', 'elsewhere')));
  const { target, touched } = await setUp();
  expect(target.members.map(({ name }) => name)).toEqual(OWN);
  for (const name of ['synod-chaos', 'database', 'elsewhere']) {
    await expect(target.inject({ action: 'kill' }, ['killed', name])).rejects.toThrow(/not one of Synod's pods/);
  }
  await expect(target.inject({ action: 'wipe' }, ['sharing'])).rejects.toThrow(/no volume claim of its own/);
  await expect(target.inject({ action: 'kill' }, ['unshared'])).rejects.toThrow(/without shareProcessNamespace/);

  // The watch tells of changes in order, so any that the refusals made would come before this one.
  await target.inject({ action: 'stop' }, ['stopped']);
  await untilGone('pod/stopped');
  await until(() => expect(touched()).toMatchObject([{ name: 'stopped', exitCode: 143, deleted: true }]), 10_000);
  expect((await get('persistentvolumeclaims')).items.filter(({ metadata }) => metadata.deletionTimestamp)).toEqual([]);
});

test('a wipe deletes the volume too', async () => {
  await (await setUp()).target.inject({ action: 'wipe' }, ['wiped']);
  await untilGone('pod/wiped', 'persistentvolumeclaim/data-wiped');
  expect(Object.keys(await volumes())).toEqual(['data-stopped', 'shared']);
});

test('a kill needs a proxy that lets commands through, and then the process dies of SIGKILL', async () => {
  const filtered = await setUp('synod', []);
  await expect(filtered.target.inject({ action: 'kill' }, ['killed'])).rejects.toThrow(/403 .*--reject-paths/);
  const { target, touched } = await setUp();
  await target.inject({ action: 'kill' }, ['killed']);
  await until(() => expect(touched()).toMatchObject([{ name: 'killed', exitCode: 137, deleted: true }]), 10_000);
  await untilGone('pod/killed');
});

test('a deleted pod is missing until a new one of its name is ready, and that one is not deleted in its place', async () => {
  const { api, target } = await setUp();
  const [old] = await api.listPods('app.kubernetes.io/component=proposer');
  expect(await target.missing()).toEqual([]);
  await target.inject({ action: 'stop' }, ['replaced']);
  expect(await target.missing()).toEqual(['replaced']);
  await untilGone('pod/replaced');
  await create(pod('replaced', 'proposer', NEVER_SCHEDULED));
  expect(await target.missing()).toEqual(['replaced']);
  await kubectl('patch', 'pod', 'replaced', '--patch={"spec":{"schedulingGates":null}}');
  await until(async () => expect(await target.missing()).toEqual([]));
  await expect(api.deletePod(old)).rejects.toThrow(/pods\/replaced failed: 409 .*UID/);
});

test('a namespace without Synod is an error', async () => {
  await expect(setUp('kube-public')).rejects.toThrow(/the namespace kube-public has no pods/);
});
