import { rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { claimFolder, hasSurvivors, writeClusterFile } from './folder.js';
import { Launcher, type LaunchOptions } from './launch.js';
import { findTakenPort, type Kind, LOOPBACK, MAX_PROCESSES_PER_ROLE, ROLES, type Role } from './ports.js';
import { ServiceProcess } from './service-process.js';

export interface LocalClusterOptions extends LaunchOptions {
  /** Holds a folder for each process, `logs/` and `cluster.json`. */
  data: string;
  /** Learner i serves clients on this port plus i. */
  port: number;
  /** With nodes, there are separate services only if they are asked for. */
  nodes?: number;
  acceptors?: number;
  proposers?: number;
  learners?: number;
  /** Start a process again a second after it dies. One that this class was asked to stop stays down. */
  restartDead?: boolean;
  /** Told of a process that ended unasked. */
  onDeath?: (service: ServiceProcess, how: string) => void;
}

export const DEFAULT_COUNTS: Readonly<Record<Role, number>> = { acceptor: 3, proposer: 2, learner: 2 };
const RESTART_DELAY_MS = 1000;
const READY_TIMEOUT_MS = 60_000;
const POLL_MS = 50;
const SURVIVOR_WAIT_MS = 5000;

/** A cluster on this machine, with a child process for each service. */
export class LocalCluster {
  readonly data: string;
  readonly processes: ServiceProcess[] = [];
  private readonly launcher: Launcher;
  /** The processes that should be running. */
  private readonly wanted = new Set<ServiceProcess>();
  private readonly restartTimers = new Map<ServiceProcess, NodeJS.Timeout>();
  private releaseFolder: (() => void) | undefined;

  constructor(readonly options: LocalClusterOptions) {
    this.data = resolve(options.data);
    const { nodes = 0 } = options;
    for (let index = 0; index < nodes; index++) this.define('node');
    for (const role of ROLES) {
      const count = options[`${role}s`] ?? (nodes > 0 ? 0 : DEFAULT_COUNTS[role]);
      if (!Number.isInteger(count) || nodes + count < 1)
        throw new Error(`a cluster needs at least one ${role}, not ${count}`);
      for (let index = 0; index < count; index++) this.define(role);
    }
    this.launcher = new Launcher([...this.processes], options);
  }

  /** The learners' client addresses. */
  get endpoints(): string[] {
    return this.ofRole('learner').map((learner) => learner.address);
  }

  ofRole(role: Role): ServiceProcess[] {
    return this.processes.filter((service) => service.plays(role));
  }

  /** A node is also found by the name of one of its services. */
  process(name: string): ServiceProcess {
    const found = this.processes.find((each) => [each, ...each.services].some((named) => named.name === name));
    if (found === undefined) throw new Error(`this cluster has no process named ${name}`);
    return found;
  }

  /** Claims the folder, checks the ports and starts the named processes, or all. Call `stop` even if it fails. */
  async start(names: readonly string[] = this.processes.map((service) => service.name)): Promise<void> {
    this.releaseFolder = claimFolder(this.data, {
      acceptors: this.ofRole('acceptor').length,
      nodes: this.options.nodes ?? 0,
    });
    await this.checkPorts();
    await this.launcher.open();
    process.on('exit', this.killAllNow);
    for (const name of names) this.launch(name);
  }

  /** Waits for `/readyz` of the named processes, or of all that should be running. Fails at once if one is dead. */
  async waitUntilReady(names?: readonly string[], timeoutMs: number = READY_TIMEOUT_MS): Promise<void> {
    const deadlineMs = performance.now() + timeoutMs;
    let waiting = names?.map((name) => this.process(name)) ?? [...this.wanted];
    for (;;) {
      const ready = await Promise.all(waiting.map((service) => service.isReady()));
      waiting = waiting.filter((_, index) => !ready[index]);
      if (waiting.length === 0) return;
      const dead = [...waiting, ...(names === undefined ? this.wanted : [])].find((service) => !service.running);
      if (dead !== undefined) throw new Error(`${dead.name} has stopped. ${dead.logFile} ends:\n${dead.logTail(3)}`);
      if (performance.now() > deadlineMs) {
        const late = waiting.map((service) => service.name).join(', ');
        throw new Error(`still waiting for ${late} after ${timeoutMs / 1000} s; see the logs in ${this.data}/logs`);
      }
      await sleep(POLL_MS);
    }
  }

  /** Starts a process that is not running. It does not wait until it is ready. */
  launch(name: string): void {
    if (this.releaseFolder === undefined) throw new Error('the cluster is not running');
    const service = this.process(name);
    const launch = this.launcher.prepare(service);
    clearTimeout(this.restartTimers.get(service));
    this.wanted.add(service);
    service.start(launch, (how) => this.onExit(service, how));
    this.record();
  }

  /** Stops a process and leaves it down. Resolves once it is gone. */
  async kill(name: string, signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    const service = this.process(name);
    this.wanted.delete(service);
    clearTimeout(this.restartTimers.get(service));
    await service.stop(signal);
  }

  pause(name: string): void {
    this.process(name).signal('SIGSTOP');
  }

  resume(name: string): void {
    this.process(name).signal('SIGCONT');
  }

  /** Stops a process if it runs, and starts it again. */
  async restart(name: string, signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    await this.kill(name, signal);
    this.launch(name);
  }

  /** Kills a process and starts it again with an empty disk. */
  async wipe(name: string): Promise<void> {
    await this.kill(name);
    rmSync(this.process(name).data, { recursive: true, force: true });
    this.launch(name);
  }

  /** Starts one more acceptor. It votes once a membership change has admitted it. */
  addAcceptor(): ServiceProcess {
    const service = this.define('acceptor');
    this.launch(service.name);
    return service;
  }

  /** Stops everything and frees the folder, whose data stays. */
  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    await Promise.all(this.processes.map((service) => this.kill(service.name, signal)));
    await this.launcher.close();
    process.off('exit', this.killAllNow);
    this.releaseFolder?.();
    this.releaseFolder = undefined;
  }

  private define(role: Kind): ServiceProcess {
    const { port, nodes = 0 } = this.options;
    const index = this.processes.filter((service) => service.role === role).length;
    if (index + (role === 'node' ? 0 : nodes) >= MAX_PROCESSES_PER_ROLE)
      throw new Error(`a local cluster has at most ${MAX_PROCESSES_PER_ROLE} ${role}s`);
    const service = new ServiceProcess(role, index, this.data, port, nodes);
    this.processes.push(service);
    return service;
  }

  private async checkPorts(): Promise<void> {
    const ports = this.processes.flatMap((service) => {
      const { client, peer, metrics } = service.ports;
      return service.plays('learner') ? [client, peer, metrics] : [peer, metrics];
    });
    ports.sort((a, b) => a - b);
    const deadlineMs = performance.now() + SURVIVOR_WAIT_MS;
    for (;;) {
      const worthWaiting = hasSurvivors(this.data) && performance.now() < deadlineMs;
      const taken = await findTakenPort(ports);
      if (taken === undefined) return;
      if (!worthWaiting) {
        throw new Error(`port ${taken} on ${LOOPBACK} is taken: stop what uses it, or choose another --port`);
      }
      await sleep(POLL_MS);
    }
  }

  private onExit(service: ServiceProcess, how: string): void {
    this.record();
    if (!this.wanted.has(service)) return;
    this.options.onDeath?.(service, how);
    if (!this.options.restartDead) return;
    const timer = setTimeout(() => this.launch(service.name), RESTART_DELAY_MS);
    this.restartTimers.set(service, timer);
  }

  private record(): void {
    const started = this.processes.filter((service) => service.pid !== 0);
    try {
      writeClusterFile(this.data, started);
    } catch (error) {
      // A full disk or a deleted folder must not keep the processes from being supervised and stopped.
      process.emitWarning(`cannot update cluster.json: ${(error as Error).message}`);
    }
  }

  private readonly killAllNow = (): void => {
    for (const service of this.processes) service.signal('SIGKILL');
  };
}
