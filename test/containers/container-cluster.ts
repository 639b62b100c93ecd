import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { IStatefulSet } from 'kubernetes-models/apps/v1';
import type { IPod, IPodTemplateSpec, IService } from 'kubernetes-models/v1';
import type { PodStore } from '../support/kubernetes-stand-in.js';
import { type Manifests, selects } from '../support/manifests.js';
import { ClusterDns } from './cluster-dns.js';
import { docker, IMAGE, PodNetwork } from './docker.js';
import { portOf, type Surroundings } from './pod-container.js';
import { RunningPod } from './running-pod.js';
import { startServiceProxy } from './service-proxy.js';

const READY_TIMEOUT_MS = 180_000;

/** Does with Docker what Kubernetes' controllers would do with the manifests' StatefulSets and Services. */
export class ContainerCluster implements PodStore {
  readonly running = new Map<string, RunningPod>();
  /** Whatever would have shown as a crash or a restart. */
  readonly problems: string[] = [];
  /** Each pod's addresses and volumes, over all its lives. */
  readonly lives = new Map<string, { address: string; volumes: string[] }[]>();
  /** How the lives that are over have ended. */
  readonly exitCodes: number[] = [];
  readonly dns: ClusterDns;
  /** See `Surroundings`. */
  onOwnNode = process.env.CONTAINER_NODE === 'own';
  network: PodNetwork;
  private readonly id = `synod-test-${randomUUID().slice(0, 8)}`;
  private readonly volumes = new Map<string, string>();
  private readonly deletedClaims = new Set<string>();
  private readonly replacements = new Set<Promise<void>>();
  private readonly closers: (() => void)[] = [];

  /** `secrets` has a folder for the name of each Secret. */
  constructor(
    readonly manifests: Manifests,
    private readonly secrets: Record<string, string> = {},
  ) {
    this.dns = new ClusterDns(this.namespace);
  }

  /** The client Service's address. */
  get endpoint(): string {
    return `${this.network.gateway}:${this.manifests.named('Service', 'synod').spec.ports[0].port}`;
  }

  async start(): Promise<void> {
    this.network = await PodNetwork.create(this.id);
    await this.dns.start(this.network.gateway);
    this.closers.push(() => this.dns.close());
    for (const { metadata, spec } of this.proxiedServices()) {
      this.dns.set(metadata.name, this.network.gateway);
      const [{ port, targetPort = port }] = spec.ports;
      const backends = () =>
        [...this.running.values()]
          .filter(({ isInService, pod }) => isInService && selects({ matchLabels: spec.selector }, pod.metadata.labels))
          .map(({ address, pod }) => ({ host: address, port: portOf(pod, targetPort) }));
      this.closers.push(await startServiceProxy({ host: this.network.gateway, port }, backends));
    }
    const sets = this.manifests.all('StatefulSet');
    await Promise.all(sets.flatMap((set) => podNames(set).map((name) => this.createPod(set, name))));
    await this.waitUntilReady();
  }

  pods(): IPod[] {
    return [...this.running.values()].map(({ pod }) => pod);
  }

  deletePod(_namespace: string, name: string, gracePeriodSeconds: number | undefined): void {
    const replacement = this.replace(name, gracePeriodSeconds).catch((error) => void this.problems.push(String(error)));
    this.replacements.add(replacement);
  }

  deleteClaim(_namespace: string, name: string): void {
    this.deletedClaims.add(name);
  }

  exec(_namespace: string, name: string, command: string[]): void {
    void this.running.get(name).execFatal(command);
  }

  /**
   * Like `kubectl rollout restart` on all StatefulSets at once. Under the policy Parallel each deletes its last outdated pod
   * as soon as the later ones are ready, whatever the earlier ones do (updateStatefulSet in
   * kubernetes/pkg/controller/statefulset/stateful_set_control.go), and ignores minReadySeconds (kubernetes#119234).
   */
  async rollAll(): Promise<void> {
    const roll = async (set: IStatefulSet) => {
      for (const name of podNames(set).reverse()) {
        await this.replace(name, undefined);
        await this.waitUntilReady([name]);
      }
    };
    await Promise.all(this.manifests.all('StatefulSet').map(roll));
  }

  async waitUntilReady(names: string[] = [...this.running.keys()]): Promise<void> {
    const deadlineMs = performance.now() + READY_TIMEOUT_MS;
    for (;;) {
      const late = names.filter((name) => !this.running.get(name).ready);
      if (this.problems.length > 0) throw new Error(this.problems.join('\n'));
      if (late.length === 0) return;
      if (performance.now() > deadlineMs) throw new Error(`not ready: ${late.join(', ')}`);
      await sleep(100);
    }
  }

  /** A pod that is not started, at an address that no pod has had. */
  definePod(name: string, template: IPodTemplateSpec, more: Partial<Surroundings> = {}): RunningPod {
    const metadata = { ...template.metadata, name, namespace: this.namespace, uid: randomUUID() };
    const pod = {
      apiVersion: 'v1',
      kind: 'Pod',
      metadata,
      spec: template.spec,
      status: { podIP: this.network.newAddress() },
    } as const;
    const around = {
      manifests: this.manifests,
      network: this.network.name,
      resolvConf: this.dns.resolvConf,
      onOwnNode: this.onOwnNode,
      sourceOf: (source: string) => this.volumes.get(source) ?? this.secrets[source],
      ...more,
    };
    return new RunningPod(pod, around, (problem) => this.problems.push(problem));
  }

  async showLogs(): Promise<void> {
    for (const pod of this.running.values()) console.error(`--- ${pod.name}\n${await pod.logs().catch(String)}`);
  }

  async destroy(): Promise<void> {
    await Promise.all(this.replacements);
    for (const close of this.closers) close();
    await Promise.all([...this.running.values()].map((pod) => pod.remove()));
    await Promise.all([...this.volumes.values()].map((volume) => docker('volume', 'rm', volume)));
    await docker('network', 'rm', this.id);
  }

  private get namespace(): string {
    return this.manifests.all('StatefulSet')[0].metadata.namespace;
  }

  /** Resolves once the next pod of that name has started. */
  async replace(name: string, graceSeconds: number | undefined): Promise<void> {
    const pod = this.running.get(name);
    await pod.stop(graceSeconds);
    this.exitCodes.push(await pod.exited);
    const set = this.manifests.all('StatefulSet').find((candidate) => podNames(candidate).includes(name));
    this.dns.set(`${name}.${set.spec.serviceName}`, undefined);
    await this.createPod(set, name);
  }

  private async createPod({ spec: set }: IStatefulSet, name: string): Promise<void> {
    const { metadata, spec } = set.template;
    const claims = (set.volumeClaimTemplates ?? []).map(({ metadata: claim }) => ({
      name: claim.name,
      persistentVolumeClaim: { claimName: `${claim.name}-${name}` },
    }));
    const volumes = await Promise.all(
      claims.map((claim) => this.provision(claim.persistentVolumeClaim.claimName, spec.securityContext.fsGroup)),
    );
    // A pod whose Service waits for it to be ready never gets a name here.
    const { clusterIP, publishNotReadyAddresses, selector } = this.manifests.named('Service', set.serviceName).spec;
    const named =
      clusterIP === 'None' && publishNotReadyAddresses && selects({ matchLabels: selector }, metadata.labels);
    const pod = this.definePod(name, { metadata, spec: { ...spec, volumes: [...claims, ...(spec.volumes ?? [])] } });
    this.running.set(name, pod);
    this.lives.set(name, [...(this.lives.get(name) ?? []), { address: pod.address, volumes }]);
    await pod.start();
    if (named) this.dns.set(`${name}.${set.serviceName}`, pod.address);
  }

  /** A new volume is like a freshly formatted disk: it belongs to root, and only `fsGroup` opens it to the pod. */
  private async provision(claim: string, fsGroup: number | undefined): Promise<string> {
    if (this.deletedClaims.delete(claim)) {
      await docker('volume', 'rm', this.volumes.get(claim));
      this.volumes.delete(claim);
    }
    if (!this.volumes.has(claim)) {
      const volume = `${this.id}-${randomUUID()}`;
      const format = `mkdir /disk/lost+found${fsGroup === undefined ? '' : ` && chgrp ${fsGroup} /disk && chmod 2775 /disk`}`;
      await docker(
        'run',
        '--rm',
        '--network=none',
        '--user=0',
        `--volume=${volume}:/disk`,
        '--entrypoint=sh',
        IMAGE,
        '-c',
        format,
      );
      this.volumes.set(claim, volume);
    }
    return this.volumes.get(claim);
  }

  private proxiedServices(): IService[] {
    const labels = this.manifests.all('StatefulSet').map(({ spec }) => spec.template.metadata.labels);
    const leadsToAPod = ({ spec }: IService) => labels.some((own) => selects({ matchLabels: spec.selector }, own));
    return this.manifests.all('Service').filter((service) => service.spec.clusterIP !== 'None' && leadsToAPod(service));
  }
}

function podNames({ metadata, spec }: IStatefulSet): string[] {
  return Array.from({ length: spec.replicas }, (_, index) => `${metadata.name}-${index}`);
}
