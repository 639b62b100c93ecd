// The provisioner of the default StorageClass: a folder for each claim, tied to the node that the scheduler chose, as
// kind's is. They are `local` volumes, because the kubelet applies no fsGroup to a `hostPath`. No size is enforced, so a
// claim grows on paper only.
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 1000;
const state = process.argv[2];
const authorization = `Bearer ${readFileSync(`${state}/pki/admin.token`, 'utf8').trim()}`;

async function api(method, path, body) {
  const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
  const reply = await fetch(`https://127.0.0.1:6443/api/v1/${path}`, {
    method,
    headers: { authorization, 'content-type': type },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(15_000),
  });
  // A volume that an earlier round made may not be bound yet.
  if (!reply.ok && reply.status !== 409) throw new Error(`${method} ${path}: ${reply.status}`);
  return reply.json();
}

function provision({ metadata: { namespace, name, uid }, spec }, node) {
  const path = `${state}/volumes/pvc-${uid}`;
  mkdirSync(path, { recursive: true });
  const onNode = { matchExpressions: [{ key: 'kubernetes.io/hostname', operator: 'In', values: [node] }] };
  return api('POST', 'persistentvolumes', {
    metadata: { name: `pvc-${uid}`, annotations: { 'pv.kubernetes.io/provisioned-by': 'synod.test/folder' } },
    spec: {
      capacity: spec.resources.requests,
      accessModes: spec.accessModes,
      storageClassName: spec.storageClassName,
      persistentVolumeReclaimPolicy: 'Delete',
      claimRef: { namespace, name, uid },
      local: { path },
      nodeAffinity: { required: { nodeSelectorTerms: [onNode] } },
    },
  });
}

async function grow({ metadata: { namespace, name }, spec }) {
  const capacity = spec.resources.requests;
  await api('PATCH', `persistentvolumes/${spec.volumeName}`, { spec: { capacity } });
  await api('PATCH', `namespaces/${namespace}/persistentvolumeclaims/${name}/status`, { status: { capacity } });
}

async function round() {
  for (const claim of (await api('GET', 'persistentvolumeclaims')).items) {
    const { metadata, spec, status } = claim;
    const node = metadata.annotations?.['volume.kubernetes.io/selected-node'];
    if (node && !spec.volumeName) await provision(claim, node);
    else if (status.phase === 'Bound' && status.capacity.storage !== spec.resources.requests.storage) await grow(claim);
  }
  for (const { metadata, spec, status } of (await api('GET', 'persistentvolumes')).items) {
    if (status.phase !== 'Released' || spec.persistentVolumeReclaimPolicy === 'Retain') continue;
    rmSync(`${state}/volumes/${metadata.name}`, { recursive: true, force: true });
    await api('DELETE', `persistentvolumes/${metadata.name}`);
  }
}

for (;;) {
  await round().catch((error) => console.log(error.message));
  await sleep(POLL_MS);
}
