import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { IPod, IProbe } from 'kubernetes-models/v1';
import { docker, dockerLogs } from './docker.js';
import { PodContainer, portOf, type Surroundings } from './pod-container.js';

/** Sooner than the manifests' periods, which would only make the tests wait. */
const PROBE_EVERY_MS = 500;
/** kube-proxy rewrites its rules at most once a second (its setting minSyncPeriod). */
const PROXY_LAG_MS = 1000;
/** minimumGracePeriodInSeconds in kubernetes/pkg/kubelet/kuberuntime/kuberuntime_manager.go. */
const LEAST_GRACE_SECONDS = 2;

/** One life of a pod, with the probes that a kubelet would run. Where a kubelet would restart it, this complains. */
export class RunningPod {
  ready = false;
  terminating = false;
  containerId: string | undefined;
  /** Resolves to the container's exit code. */
  exited: Promise<number>;
  private exitCode: number | undefined;
  private isMeantToDie = false;
  private leftServiceAtMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly object: IPod,
    private readonly around: Surroundings,
    private readonly complain: (problem: string) => void,
  ) {}

  get name(): string {
    return this.object.metadata.name;
  }

  get address(): string {
    return this.object.status.podIP;
  }

  /** Whether a Service still sends it new connections. */
  get isInService(): boolean {
    return this.ready || performance.now() - this.leftServiceAtMs < PROXY_LAG_MS;
  }

  /** As the API would show it now. */
  get pod(): IPod {
    const { metadata, spec, status } = this.object;
    const { name, image } = spec.containers[0];
    const state = this.exitCode === undefined ? { running: {} } : { terminated: { exitCode: this.exitCode } };
    return {
      ...this.object,
      metadata: { ...metadata, deletionTimestamp: this.terminating ? new Date().toISOString() : undefined },
      spec,
      status: {
        ...status,
        conditions: [{ type: 'Ready', status: this.ready ? 'True' : 'False' }],
        containerStatuses: [{ name, image, imageID: image, ready: this.ready, restartCount: 0, state }],
      },
    };
  }

  async start(): Promise<void> {
    this.containerId = (await new PodContainer(this.object, this.around).start()).getId();
    this.exited = docker('wait', this.containerId).then(Number);
    if (this.object.spec.restartPolicy === 'Never') return;
    void this.probeUntilStopped();
    void this.exited.then(async (code) => {
      this.exitCode = code;
      if (!this.terminating && !this.isMeantToDie)
        this.complain(`${this.name} exited with ${code}:\n${await this.logs()}`);
    });
  }

  /**
   * The hook, SIGTERM, and SIGKILL after the grace period. Even a period of 0 gets SIGTERM and some time (killContainer in
   * kubernetes/pkg/kubelet/kuberuntime/kuberuntime_container.go).
   */
  async stop(graceSeconds: number = this.object.spec.terminationGracePeriodSeconds): Promise<void> {
    if (this.ready) this.leftServiceAtMs = performance.now();
    this.terminating = true;
    this.ready = false;
    if (this.exitCode === undefined) {
      const hook = this.object.spec.containers[0].lifecycle?.preStop?.exec.command;
      if (hook && graceSeconds > 0) await this.exec(...hook);
      await docker('stop', '-t', String(Math.max(LEAST_GRACE_SECONDS, graceSeconds)), this.containerId);
      const code = await this.exited;
      if (code !== 0) this.complain(`${this.name} ended with ${code} on SIGTERM:\n${await this.logs()}`);
    }
    await this.remove();
  }

  /** No kubelet ends a pod like this. It is for cleaning up. */
  async remove(): Promise<void> {
    this.terminating = true;
    if (this.containerId !== undefined) await docker('rm', '--force', this.containerId);
    this.containerId = undefined;
  }

  /** A command that came through the API, and may end the container and itself. */
  async execFatal(command: string[]): Promise<void> {
    this.isMeantToDie = true;
    await this.exec(...command).catch(() => undefined);
  }

  /** Drops its packets, without closing a connection, until the returned function is called. */
  async cutOff(): Promise<() => Promise<unknown>> {
    const { network } = this.around;
    await docker('network', 'disconnect', network, this.containerId);
    return () => docker('network', 'connect', '--ip', this.address, network, this.containerId);
  }

  exec(...command: string[]): Promise<string> {
    return docker('exec', this.containerId, ...command);
  }

  logs(lines: number | 'all' = 25): Promise<string> {
    return dockerLogs(this.containerId, lines);
  }

  private async probeUntilStopped(): Promise<void> {
    const { startupProbe, livenessProbe, readinessProbe } = this.object.spec.containers[0];
    let started = false;
    let aliveAtMs = performance.now();
    while (!this.terminating) {
      const life = started ? livenessProbe : startupProbe;
      if (await this.passes(life)) {
        started = true;
        aliveAtMs = performance.now();
      } else if (performance.now() - aliveAtMs > life.periodSeconds * life.failureThreshold * 1000) {
        return this.complain(`${this.name} failed ${life.httpGet.path} for too long`);
      }
      this.ready = started && (await this.passes(readinessProbe)) && !this.terminating;
      await sleep(PROBE_EVERY_MS);
    }
  }

  /** Whether each of its probes passes now. */
  probes(): Promise<boolean[]> {
    const { startupProbe, livenessProbe, readinessProbe } = this.object.spec.containers[0];
    return Promise.all([startupProbe, livenessProbe, readinessProbe].map((probe) => this.passes(probe)));
  }

  private passes({ httpGet, timeoutSeconds = 1 }: IProbe): Promise<boolean> {
    const url = `http://${this.address}:${portOf(this.object, httpGet.port)}${httpGet.path}`;
    return new Promise((resolve) => {
      const options = { agent: false, signal: AbortSignal.timeout(timeoutSeconds * 1000) };
      get(url, options, (reply) => resolve(reply.resume().statusCode < 400)).on('error', () => resolve(false));
    });
  }
}
