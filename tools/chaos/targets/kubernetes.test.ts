import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startStandIn } from '../../../test/support/kubernetes-stand-in.js';
import { findKubernetesTarget } from './kubernetes.js';
import { apiAccess, KubernetesApi } from './kubernetes-api.js';

function pod(name, component, { namespace = 'synod', app = 'synod', claimName = `data-${name}` } = {}) {
  const labels = { 'app.kubernetes.io/name': app, 'app.kubernetes.io/component': component };
  return {
    metadata: { name, namespace, labels, uid: randomUUID() },
    spec: {
      shareProcessNamespace: true,
      containers: [{ name: 'synod' }],
      volumes: [{ name: 'data', persistentVolumeClaim: { claimName } }],
    },
    status: { conditions: [{ type: 'Ready', status: 'True' }] },
  };
}

async function setUp(namespace = 'synod') {
  const pods = [
    pod('a-0', 'acceptor'),
    pod('a-1', 'acceptor'),
    pod('l-0', 'learner', { claimName: 'shared' }),
    pod('synod-chaos', 'chaos'),
    pod('database', 'acceptor', { app: 'other' }),
    pod('a-2', 'acceptor', { namespace: 'production' }),
  ];
  const commands = [];
  const exec = (_, name, command) => commands.push(`${name}: ${command.join(' ')}`);
  const standIn = await startStandIn({ pods: () => pods, deletePod() {}, deleteClaim() {}, exec });
  onTestFinished(standIn.close);
  const api = new KubernetesApi(apiAccess(standIn.url), namespace);
  return { pods, api, commands, deletions: standIn.deletions, target: await findKubernetesTarget(api, []) };
}

test('deletes a pod, alone or with its volume', async () => {
  const { target, deletions } = await setUp();
  await target.inject({ action: 'stop' }, ['a-0']);
  await target.inject({ action: 'wipe' }, ['a-1']);
  expect(deletions).toEqual(['pods synod/a-0', 'persistentvolumeclaims synod/data-a-1', 'pods synod/a-1']);
});

const killed = { terminated: { exitCode: 137 } };

test.each([
  { restartCount: 1, state: killed, lastState: killed },
  { restartCount: 2, state: { running: {} }, lastState: killed },
])('kills from inside, and deletes the pod only once the kubelet reports this death: %j', async (after) => {
  const { target, deletions, commands, pods } = await setUp();
  pods[0].status.containerStatuses = [{ name: 'synod', restartCount: 1, state: { running: {} }, lastState: killed }];
  const killing = target.inject({ action: 'kill' }, ['a-0']);
  await vi.waitFor(() => expect(commands).toEqual(['a-0: sh -c kill -KILL -1']), 30_000);
  await sleep(250);
  expect(deletions).toEqual([]);
  pods[0].status.containerStatuses = [{ name: 'synod', ...after }];
  await killing;
  expect(deletions).toEqual(['pods synod/a-0']);
});

test('runs nothing in a pod that has no process namespace of its own to share', async () => {
  const { target, commands, pods } = await setUp();
  pods[0].spec = { ...pods[0].spec, shareProcessNamespace: false, hostPID: true };
  await expect(target.inject({ action: 'kill' }, ['a-0'])).rejects.toThrow(/without shareProcessNamespace/);
  expect(commands).toEqual([]);
});

test("touches only Synod's pods in its namespace, and only their own volumes", async () => {
  const { target, deletions } = await setUp();
  expect(target.members.map(({ name }) => name)).toEqual(['a-0', 'a-1', 'l-0']);
  for (const name of ['synod-chaos', 'database', 'a-2']) {
    await expect(target.inject({ action: 'kill' }, ['a-0', name])).rejects.toThrow(/not one of Synod's pods/);
  }
  await expect(target.inject({ action: 'wipe' }, ['l-0'])).rejects.toThrow(/no volume claim of its own/);
  expect(deletions).toEqual([]);
});

test('a deleted pod is missing until a new one of its name is ready', async () => {
  const { target, pods } = await setUp();
  await target.inject({ action: 'stop' }, ['a-0']);
  expect(await target.missing()).toEqual(['a-0']);
  pods[0] = { ...pod('a-0', 'acceptor'), status: { phase: 'Pending' } };
  expect(await target.missing()).toEqual(['a-0']);
  pods[0] = pod('a-0', 'acceptor');
  expect(await target.missing()).toEqual([]);
});

test("never deletes a pod's successor, and passes on the API's reason", async () => {
  const { api } = await setUp();
  await expect(api.deletePod(pod('a-0', 'acceptor'))).rejects.toThrow(/pods\/a-0 failed: 409 Precondition/);
});

test('a namespace without Synod is an error', async () => {
  await expect(setUp('empty')).rejects.toThrow(/the namespace empty has no pods/);
});

test("in a pod it finds the API from Kubernetes' variables, and elsewhere it guesses nothing", () => {
  const inPod = { KUBERNETES_SERVICE_HOST: '::1', KUBERNETES_SERVICE_PORT: '443' };
  expect(apiAccess(undefined, inPod).url).toBe('https://[::1]:443');
  expect(apiAccess('http://127.0.0.1:8001', inPod)).toEqual({ url: 'http://127.0.0.1:8001' });
  expect(() => apiAccess(undefined, {})).toThrow(/--api-server/);
});
