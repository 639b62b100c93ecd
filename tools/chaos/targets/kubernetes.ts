import { setTimeout as sleep } from 'node:timers/promises';
import { ROLES, type Role } from '../../../lib/cluster/ports.js';
import type { Action } from '../faults.js';
import type { KubernetesApi, Pod } from './kubernetes-api.js';
import type { Target } from './target.js';

const NAME_LABEL = 'app.kubernetes.io/name';
const ROLE_LABEL = 'app.kubernetes.io/component';
const DATA_VOLUME = 'data';
const CONTAINER = 'synod';
const EXIT_ON_SIGKILL = 137;
const CRASH_TIMEOUT_MS = 60_000;
const POLL_MS = 200;

/** The pods that deploy/k8s makes in one namespace. Their StatefulSets bring back what this deletes. */
export async function findKubernetesTarget(api: KubernetesApi, endpoints: readonly string[]): Promise<Target> {
  const members = [...(await synodPods(api))].map(([name, { role }]) => ({ name, role }));
  if (members.length === 0) {
    throw new Error(`the namespace ${api.namespace} has no pods with the label ${NAME_LABEL}=synod`);
  }
  const deletedUids = new Set<string>();

  async function remove(pod: Pod, action: Action): Promise<void> {
    if (action === 'kill') await crash(api, pod);
    // Kubernetes keeps a deleted claim while a pod uses it, and then makes a new one for the pod's successor.
    if (action === 'wipe') await api.deleteClaim(claimOf(pod));
    await api.deletePod(pod);
    deletedUids.add(pod.metadata.uid);
  }

  return {
    place: `in the namespace ${api.namespace}`,
    endpoints,
    members,
    async inject({ action }, victims) {
      if (action === 'pause') throw new Error('a pod cannot be paused');
      const pods = await synodPods(api);
      const chosen = victims.map((name) => {
        const pod = pods.get(name)?.pod;
        if (pod === undefined) throw new Error(`${name} is not one of Synod's pods in ${api.namespace}`);
        return pod;
      });
      // All must have ended before the caller waits for the cluster to recover.
      const outcomes = await Promise.allSettled(chosen.map((pod) => remove(pod, action)));
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    },
    async missing() {
      const pods = await synodPods(api);
      const isBack = (pod: Pod | undefined): boolean => !!pod && !deletedUids.has(pod.metadata.uid) && isReady(pod);
      return members.map(({ name }) => name).filter((name) => !isBack(pods.get(name)?.pod));
    },
    // The kubelet restarts a container for reasons of its own too, so a restart proves no crash.
    crashes: () => [],
    close: async () => undefined,
  };
}

/**
 * No deletion is a crash, since the kubelet sends SIGTERM and waits even with a grace period of 0. So the signal is sent
 * from inside, to every process that the pod's user has there, and the kubelet must then report the death.
 */
async function crash(api: KubernetesApi, pod: Pod): Promise<void> {
  const { name } = pod.metadata;
  // It also rules out hostPID, with which the signal would reach the node's processes.
  if (!pod.spec.shareProcessNamespace) {
    throw new Error(
      `${name} cannot be killed: without shareProcessNamespace, SIGKILL from inside does not reach its first process`,
    );
  }
  const hangUp = await api.exec(pod, CONTAINER, ['sh', '-c', 'kill -KILL -1']);
  try {
    for (
      const deadlineMs = performance.now() + CRASH_TIMEOUT_MS;
      performance.now() < deadlineMs;
      await sleep(POLL_MS)
    ) {
      if (wasKilledSince(pod, (await synodPods(api)).get(name)?.pod)) return;
    }
    throw new Error(`${name} was sent SIGKILL, and its container is not reported to have died of it`);
  } finally {
    hangUp();
  }
}

/**
 * Whether the container that ran `before` has died of SIGKILL. The kubelet may or may not have restarted it yet, and
 * now and then it counts the restart but keeps no record of the death.
 */
export function wasKilledSince(before: Pod, now: Pod | undefined): boolean {
  const statusOf = (pod: Pod) => pod.status?.containerStatuses.find(({ name }) => name === CONTAINER);
  const status = now?.metadata.uid === before.metadata.uid ? statusOf(now) : undefined;
  if (status === undefined) return false;
  const hasRestarted = status.restartCount > (statusOf(before)?.restartCount ?? 0);
  const death = (hasRestarted ? status.lastState : status.state)?.terminated;
  return death ? death.exitCode === EXIT_ON_SIGKILL : hasRestarted;
}

async function synodPods(api: KubernetesApi): Promise<Map<string, { pod: Pod; role: Role }>> {
  const pods = new Map<string, { pod: Pod; role: Role }>();
  for (const pod of await api.listPods(`${NAME_LABEL}=synod`)) {
    const role = ROLES.find((candidate) => candidate === pod.metadata.labels[ROLE_LABEL]);
    if (role !== undefined) pods.set(pod.metadata.name, { pod, role });
  }
  return pods;
}

function isReady({ metadata, status }: Pod): boolean {
  return !metadata.deletionTimestamp && !!status?.conditions.some((it) => it.type === 'Ready' && it.status === 'True');
}

function claimOf({ metadata, spec }: Pod): string {
  const claim = spec.volumes.find(({ name }) => name === DATA_VOLUME)?.persistentVolumeClaim?.claimName;
  if (claim !== `${DATA_VOLUME}-${metadata.name}`) throw new Error(`${metadata.name} has no volume claim of its own`);
  return claim;
}
