import { ROLES, type Role } from '../../../lib/cluster/ports.js';
import type { KubernetesApi, Pod } from './kubernetes-api.js';
import type { Target } from './target.js';

const NAME_LABEL = 'app.kubernetes.io/name';
const ROLE_LABEL = 'app.kubernetes.io/component';
const DATA_VOLUME = 'data';

/** The pods that deploy/k8s makes in one namespace. Their StatefulSets bring back what this deletes. */
export async function findKubernetesTarget(api: KubernetesApi, endpoints: readonly string[]): Promise<Target> {
  const members = [...(await synodPods(api))].map(([name, { role }]) => ({ name, role }));
  if (members.length === 0) {
    throw new Error(`the namespace ${api.namespace} has no pods with the label ${NAME_LABEL}=synod`);
  }
  const deletedUids = new Set<string>();

  async function remove(pod: Pod, { force, wipe }: { force: boolean; wipe: boolean }): Promise<void> {
    // Kubernetes keeps a deleted claim while a pod uses it, and then makes a new one for the pod's successor.
    if (wipe) await api.deleteClaim(claimOf(pod));
    await api.deletePod(pod, force);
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
      await Promise.all(chosen.map((pod) => remove(pod, { force: action === 'kill', wipe: action === 'wipe' })));
    },
    async missing() {
      const pods = await synodPods(api);
      const isBack = (pod: Pod | undefined): boolean => !!pod && !deletedUids.has(pod.metadata.uid) && isReady(pod);
      return members.map(({ name }) => name).filter((name) => !isBack(pods.get(name)?.pod));
    },
    // After a forced deletion the old container may still hold the volume, so a restart of the new one is no crash.
    crashes: () => [],
    close: async () => undefined,
  };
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
