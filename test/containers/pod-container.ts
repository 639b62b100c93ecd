import { resolve } from 'node:path';
import type { IContainer, IPod } from 'kubernetes-models/v1';
import { GenericContainer, Wait } from 'testcontainers';
import { bytesOf, type Manifests } from '../support/manifests.js';
import { IMAGE } from './docker.js';

const BINDING = 'node_modules/better-sqlite3/build/Release/better_sqlite3.node';

/** What the rest of Kubernetes would provide to a pod. */
export interface Surroundings {
  manifests: Manifests;
  network: string;
  resolvConf: string;
  /** Runs on the Node of the tests, and their binding of SQLite, in place of the image's. */
  onOwnNode: boolean;
  /** A Docker volume or a folder, for the name of a claim or a Secret. */
  sourceOf(name: string): string;
  serviceAccount?: { folder: string; variables: Record<string, string> };
}

/** A pod's only container, set up from its spec as a kubelet would. It throws on what it cannot imitate. */
export class PodContainer extends GenericContainer {
  constructor(pod: IPod, around: Surroundings) {
    super(IMAGE);
    const [container, ...others] = pod.spec.containers;
    if (container.image !== 'synod:local' || others.length > 0) throw new Error(`cannot run ${pod.metadata.name}`);
    const { runAsUser, runAsGroup, fsGroup } = pod.spec.securityContext;
    const { readOnlyRootFilesystem, allowPrivilegeEscalation, capabilities } = container.securityContext;
    const variables = { ...around.serviceAccount?.variables, ...variablesOf(pod, container, around.manifests) };
    const memory = bytesOf(container.resources.limits.memory);

    this.withEnvironment(variables).withUser(`${runAsUser}:${runAsGroup}`).withHostname(pod.metadata.name);
    this.withWaitStrategy(Wait.forAll([]));
    if (container.command) this.withEntrypoint(container.command.map((word) => expand(word, variables)));
    this.withCommand((container.args ?? []).map((word) => expand(word, variables)));
    const endpoint = { IPAMConfig: { IPv4Address: pod.status.podIP } };
    this.createOpts.NetworkingConfig = { EndpointsConfig: { [around.network]: endpoint } };
    Object.assign(this.hostConfig, {
      NetworkMode: around.network,
      // The pause container is then the first process ("Share Process Namespace" in Kubernetes' tasks).
      Init: pod.spec.shareProcessNamespace === true,
      ReadonlyRootfs: readOnlyRootFilesystem,
      CapDrop: capabilities.drop,
      SecurityOpt: allowPrivilegeEscalation === false ? ['no-new-privileges'] : [],
      GroupAdd: fsGroup === undefined ? [] : [String(fsGroup)],
      Memory: memory,
      MemorySwap: memory,
      ...mountsOf(pod, container, around),
    });
  }
}

export function portOf(pod: IPod, port: number | string): number {
  const found =
    typeof port === 'number' ? port : pod.spec.containers[0].ports.find((it) => it.name === port)?.containerPort;
  if (found === undefined) throw new Error(`${pod.metadata.name} has no port named ${port}`);
  return found;
}

function variablesOf({ metadata }: IPod, { env = [], envFrom = [] }: IContainer, manifests: Manifests) {
  const fields = { 'metadata.name': metadata.name, 'metadata.namespace': metadata.namespace };
  const variables: Record<string, string> = {};
  for (const { configMapRef } of envFrom)
    Object.assign(variables, manifests.named('ConfigMap', configMapRef.name).data);
  for (const { name, value = '', valueFrom } of env) {
    variables[name] = valueFrom ? fields[valueFrom.fieldRef?.fieldPath] : expand(value, variables);
    if (variables[name] === undefined) throw new Error(`cannot work out the variable ${name}`);
  }
  return variables;
}

/** Kubernetes would leave a reference to a later or missing variable as it is, which nobody ever means. */
function expand(text: string, variables: Record<string, string>): string {
  return text.replace(/\$\((\w+)\)/g, (_, name) => {
    if (variables[name] === undefined) throw new Error(`$(${name}) is not defined at this point`);
    return variables[name];
  });
}

function mountsOf({ spec }: IPod, { volumeMounts = [] }: IContainer, around: Surroundings) {
  const { sourceOf, serviceAccount } = around;
  const mounts = { Binds: [`${around.resolvConf}:/etc/resolv.conf:ro`], Tmpfs: {} };
  if (around.onOwnNode)
    mounts.Binds.push(`${process.execPath}:/usr/local/bin/node:ro`, `${resolve(BINDING)}:/opt/synod/${BINDING}:ro`);
  for (const { name, mountPath, readOnly } of volumeMounts) {
    const { emptyDir, secret, persistentVolumeClaim } = spec.volumes.find((volume) => volume.name === name);
    const source = secret?.secretName ?? persistentVolumeClaim?.claimName;
    if (emptyDir) mounts.Tmpfs[mountPath] = 'mode=0777';
    else mounts.Binds.push(`${sourceOf(source)}:${mountPath}:${readOnly || secret ? 'ro' : 'rw'}`);
  }
  if (serviceAccount && spec.automountServiceAccountToken !== false) {
    mounts.Binds.push(`${serviceAccount.folder}:/var/run/secrets/kubernetes.io/serviceaccount:ro`);
  }
  return mounts;
}
