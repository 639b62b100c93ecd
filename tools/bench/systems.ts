import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '../../client/index.js';
import { TemporaryCluster, type TemporaryClusterOptions } from '../../lib/cluster/temporary-cluster.js';
import { pinnedTool, startEtcd } from './etcd-cluster.js';

/** Synod runs as separate services, or as nodes. */
export const SYSTEMS = ['etcd', 'services', 'nodes'] as const;
export type SystemName = (typeof SYSTEMS)[number];
export const ZONE_DELAY_MS = 25;
export const FIVE_ZONES: TemporaryClusterOptions = {
  acceptors: 5,
  proposers: 5,
  learners: 5,
  zoneDelayMs: ZONE_DELAY_MS,
};
/** Linux counts CPU time in these. */
const TICKS_PER_SECOND = 100;

/** A running cluster of any kind. */
export interface System {
  /** From starting the processes on empty folders until all of them said that they were healthy. */
  readyMs: number;
  /** Every client address. Endpoint i is in zone i. */
  endpoints: string[];
  pids(): number[];
  /** The processes behind `endpoints`. */
  serverPids(): number[];
  /** The leader's process, and its place in `endpoints` (for Synod: that of the learner in its zone). */
  leader(): Promise<{ pid: number; zone: number }>;
  destroy(): Promise<void>;
}

export interface SynodSystem extends System {
  cluster: TemporaryCluster;
  client: Client;
}

export async function startSynod(options: TemporaryClusterOptions = {}): Promise<SynodSystem> {
  const cluster = await TemporaryCluster.create({ warmUp: true, ...options });
  const client = new Client({ endpoints: cluster.endpoints, timeoutMs: 60_000 });
  const system: SynodSystem = {
    cluster,
    client,
    readyMs: 0,
    endpoints: cluster.endpoints,
    pids: () => cluster.processes.map(({ pid }) => pid),
    serverPids: () => cluster.ofRole('learner').map(({ pid }) => pid),
    async leader() {
      const { pid, index } = cluster.process((await client.status()).leader);
      return { pid, zone: index };
    },
    async destroy() {
      client.close();
      await cluster.destroy();
    },
  };
  try {
    const startMs = performance.now();
    await cluster.start();
    await untilHealthy(system);
    system.readyMs = performance.now() - startMs;
  } catch (error) {
    await system.destroy();
    throw error;
  }
  return system;
}

export async function untilHealthy({ cluster, client }: SynodSystem): Promise<void> {
  await cluster.waitUntilReady();
  for (let waitedMs = 0; !(await client.status()).healthy; waitedMs += 50) {
    if (waitedMs > 60_000) throw new Error('Synod does not become healthy');
    await sleep(50);
  }
}

/** Three members in one zone, or five in five. */
export async function startSystem(name: SystemName, zones = false): Promise<System> {
  if (name === 'services') return startSynod(zones ? FIVE_ZONES : {});
  if (name === 'nodes') return startSynod(zones ? { nodes: 5, zoneDelayMs: ZONE_DELAY_MS } : { nodes: 3 });
  const program = await pinnedTool('server');
  const startMs = performance.now();
  const etcd = await startEtcd(zones ? { program, members: 5, peerDelayMs: ZONE_DELAY_MS } : { program });
  const pids = (): number[] => etcd.processes.map(({ pid }) => pid ?? Number.NaN);
  return {
    ...etcd,
    readyMs: performance.now() - startMs,
    pids,
    serverPids: pids,
    async leader() {
      const zone = etcd.endpoints.indexOf(await etcd.leader());
      return { pid: pids()[zone] ?? Number.NaN, zone };
    },
  };
}

export function isSynod(system: System): system is SynodSystem {
  return 'cluster' in system;
}

/** Each system's best case for a client with one endpoint. */
export async function leaderEndpoint(system: System): Promise<string> {
  return system.endpoints[(await system.leader()).zone] as string;
}

/** In a zone that does not have the leader. */
export async function farEndpoint(system: System): Promise<string> {
  const { zone } = await system.leader();
  return system.endpoints[zone === 0 ? 1 : 0] as string;
}

export async function using<S extends System, T>(starting: Promise<S>, work: (system: S) => Promise<T>): Promise<T> {
  const system = await starting;
  return work(system).finally(() => system.destroy());
}

/** User and system time of all their threads, so far. */
export function cpuSeconds(pids: number[]): number {
  const ticks = pids.flatMap(
    (pid) => readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]?.split(' ').slice(11, 13) ?? [],
  );
  return ticks.reduce((sum, field) => sum + Number(field), 0) / TICKS_PER_SECOND;
}

/** In millions of bytes: now, or the most that it has been. */
export function residentMb(pid: number, field: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
  return megabytesIn(`/proc/${pid}/status`, field);
}

/** Counts a page that several processes share, such as one of their program, in equal parts for each. */
export function proportionalMb(pid: number): number {
  return megabytesIn(`/proc/${pid}/smaps_rollup`, 'Pss');
}

export function totalMb(system: System, measure: (pid: number) => number = residentMb): number {
  return system.pids().reduce((sum, pid) => sum + measure(pid), 0);
}

function megabytesIn(file: string, field: string): number {
  const kib = new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(readFileSync(file, 'utf8'))?.[1];
  return (Number(kib) * 1024) / 1e6;
}
