import { afterAll, beforeAll, beforeEach, expect, onTestFailed, onTestFinished } from 'vitest';
import type { Client } from '../../../client/index.js';
import { withClient } from '../../../tools/chaos/contents.js';
import type { Connection } from '../../../tools/chaos/workload.js';
import { get, isReady, kubectl, pods, until } from './kubectl.js';

const LOG_LINES_SHOWN = 25;

export const SERVICE = 'synod.synod.svc:2379';

/** How to connect, if not to the Service in plain text and as nobody. */
export type Access = Partial<Connection>;

export function viaService<T>(use: (client: Client) => Promise<T>, access: Access = {}): Promise<T> {
  return withClient({ endpoints: [SERVICE], ...access }, use);
}

/** Until every StatefulSet has all its pods, and each of them is up to date and ready. */
export function untilReady(timeoutMs?: number): Promise<void> {
  return until(async () => {
    const [{ items: sets }, running] = await Promise.all([get('statefulsets'), pods()]);
    expect(sets).not.toEqual([]);
    const wanted = sets.flatMap(({ metadata, spec, status }) => {
      expect(status.observedGeneration).toBe(metadata.generation);
      return Array.from({ length: spec.replicas }, (_, i) => `${metadata.name}-${i} ${status.updateRevision} true`);
    });
    const found = running.map(
      (it) => `${it.metadata.name} ${it.metadata.labels['controller-revision-hash']} ${isReady(it)}`,
    );
    expect(found.sort()).toEqual(wanted.sort());
  }, timeoutMs);
}

/** Until all pods are ready and the cluster calls itself healthy. It gives the status. */
export async function untilHealthy(access?: Access) {
  await untilReady();
  const status = await until(async () => {
    const status = await viaService((client) => client.status({ timeoutMs: 3000 }), access);
    expect(status.processes.filter(({ working }) => !working)).toEqual([]);
    expect(status.healthy).toBe(true);
    return status;
  });
  // The pods of a node that crashed pass for ready until its kubelet has started them again.
  await untilReady();
  return status;
}

export async function deploy(folder: string, access?: Access) {
  await kubectl('apply', '--kustomize', folder);
  return untilHealthy(access);
}

/** Left to itself, the namespace controller would give the pods their whole grace period, and look again only later. */
export async function removeNamespace(): Promise<void> {
  if (!(await kubectl('delete', 'namespace', 'synod', '--ignore-not-found', '--wait=false'))) return;
  await kubectl('delete', 'pods', '--all', '--grace-period=1', '--wait=false');
  await until(async () => expect(await kubectl('get', 'namespace', 'synod', '--ignore-not-found')).toBe(''));
}

/** Prints the pods, the latest events and the end of each log. */
export async function showNamespace(): Promise<void> {
  const ask = (...args: string[]) => kubectl('--request-timeout=10s', ...args).catch(({ message }) => message);
  console.error(await ask('get', 'nodes,pods,persistentvolumeclaims', '--output=wide'));
  console.error((await ask('events')).split('\n').slice(-40).join('\n'));
  const names = (await ask('get', 'pods', '--output=name')).match(/^pod\/.*/gm) ?? [];
  const logs = names.map(async (name) => `--- ${name}\n${await ask('logs', name, `--tail=${LOG_LINES_SHOWN}`)}`);
  console.error((await Promise.all(logs)).join('\n'));
}

/** The current test starts with no namespace `synod`. What it puts there is shown if it fails, and then removed. */
export async function ownNamespace(): Promise<void> {
  await removeNamespace();
  onTestFinished(async ({ task }) => {
    if (task.result?.state === 'fail') await showNamespace();
    await removeNamespace();
  });
}

/** One deployment for all the tests of a file or a `describe`. A function may make it in place of a folder. */
export function sharedDeployment(folder: string | (() => Promise<unknown>)): void {
  beforeAll(async () => {
    await removeNamespace();
    await (typeof folder === 'string' ? deploy(folder) : folder()).catch(async (error) => {
      await showNamespace();
      throw error;
    });
  });
  beforeEach(() => onTestFailed(showNamespace));
  afterAll(removeNamespace);
}
