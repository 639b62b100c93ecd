import type { Mode, Quorums } from '../paxos/types.js';
import { formatAddress } from '../runtime/address.js';
import { type DelayProxy, startDelayProxy } from './delay-proxy.js';
import { CLI_PATH, type Launch, type ServiceProcess } from './service-process.js';

export interface LaunchOptions {
  mode?: Mode;
  quorums?: Partial<Quorums>;
  logLevel?: string;
  /** Puts process i of each role in zone i, with this one-way delay on every link between zones. */
  zoneDelayMs?: number;
  /** More flags, for `all`, a role, or a process by name. They come last, so they win. Read at every start. */
  flags?: Record<string, string[]>;
  /** Usual flags to leave out, such as `--learners`, under the same keys. Read at every start. */
  without?: Record<string, string[]>;
  /** Another build's `synod` script, under the same keys. The narrowest key wins. Read at every start. */
  programs?: Record<string, string>;
  /** Another Node than this process's own, for every process. */
  node?: string;
  /** Whether learners warm up before they are ready. They do, except in a temporary cluster. */
  warmUp?: boolean;
  /** More variables for every process. */
  env?: Record<string, string>;
}

/** Works out how each process is started: its flags, and its own route to each of the others. */
export class Launcher {
  /** By the name of the process behind it. All links between zones have one delay, so its callers share it. */
  private readonly proxies = new Map<string, DelayProxy>();

  /** `founders` are the processes that the cluster started with. Acceptors added later are found by membership. */
  constructor(
    private readonly founders: readonly ServiceProcess[],
    private readonly options: LaunchOptions,
  ) {}

  async open(): Promise<void> {
    const { zoneDelayMs } = this.options;
    if (!zoneDelayMs) return;
    for (const { name, host, ports } of this.founders) {
      this.proxies.set(name, await startDelayProxy({ host, port: ports.peer }, zoneDelayMs));
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.proxies.values()].map((proxy) => proxy.close()));
  }

  /** How to start `service` this time. */
  prepare(service: ServiceProcess): Launch {
    const { flags = {}, without = {}, programs = {}, logLevel } = this.options;
    const keys = ['all', service.role, service.name];
    const env = { ...process.env, ...this.options.env };
    // A variable, since the first release would refuse the flag.
    if (this.options.warmUp === false && service.plays('learner')) env.SYNOD_WARM_UP ??= '0';
    const settings = {
      name: service.name,
      'peer-listen': service.peer,
      'metrics-listen': service.metrics,
      'log-level': logLevel,
      ...this.roleSettings(service),
    };
    const args = [keys.flatMap((key) => programs[key] ?? []).at(-1) ?? CLI_PATH, service.role];
    const leftOut = keys.flatMap((key) => without[key] ?? []);
    for (const [name, value] of Object.entries(settings)) {
      if (value !== undefined && !leftOut.includes(`--${name}`)) args.push(`--${name}`, String(value));
    }
    args.push(...keys.flatMap((key) => flags[key] ?? []));
    return { node: this.options.node ?? process.execPath, args, env };
  }

  private roleSettings(service: ServiceProcess): Record<string, string | number | undefined> {
    if (service.role === 'acceptor') return { data: service.data };
    const { mode, quorums = {} } = this.options;
    const asLearner = { data: service.data, listen: service.address };
    const asProposer = {
      founding: 'strict',
      mode,
      'phase1-quorum': quorums.phase1,
      'classic-quorum': quorums.classic,
      'fast-quorum': quorums.fast,
    };
    return {
      ...this.lists(service),
      ...(service.plays('learner') && asLearner),
      ...(service.plays('proposer') && asProposer),
    };
  }

  /** A node is told of nodes by `--peers`, and any other process by the names of their services. */
  private lists(from: ServiceProcess): Record<string, string | undefined> {
    const lists: Record<string, string[]> = {};
    for (const to of this.founders) {
      const entries = from.role === 'node' && to.role === 'node' ? [{ name: to.name, role: 'peer' }] : to.services;
      for (const { name, role } of entries)
        lists[`${role}s`] = [...(lists[`${role}s`] ?? []), `${name}=${this.route(from, to)}`];
    }
    return Object.fromEntries(Object.entries(lists).map(([flag, entries]) => [flag, entries.join(',')]));
  }

  private route(from: ServiceProcess, to: ServiceProcess): string {
    const proxy = from.index === to.index ? undefined : this.proxies.get(to.name);
    return proxy === undefined ? to.peer : formatAddress(proxy.address);
  }
}
