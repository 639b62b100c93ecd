import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { startDelayProxy } from '../../lib/cluster/delay-proxy.js';
import { LOOPBACK, reservePorts } from '../../lib/cluster/ports.js';
import { type Address, formatAddress } from '../../lib/runtime/address.js';

const READY_TIMEOUT_MS = 30_000;
const POLL_MS = 50;
const PEER_PORT_OFFSET = 20;

export interface EtcdOptions {
  program: string;
  members?: number;
  flags?: string[];
  /** One way, on every link between members. */
  peerDelayMs?: number;
}

export interface EtcdCluster {
  /** The members' client addresses, and their processes in the same order. */
  endpoints: string[];
  processes: ChildProcess[];
  /** The address of the member that leads now. */
  leader(): Promise<string>;
  /** Kills the members and deletes their data. */
  destroy(): Promise<void>;
}

/** Starts etcd on free ports in a temporary folder, and waits until it is healthy. */
export async function startEtcd(options: EtcdOptions): Promise<EtcdCluster> {
  const { program, members = 3, flags = [], peerDelayMs = 0 } = options;
  const block = await reservePorts();
  const folder = mkdtempSync(join(tmpdir(), 'synod-etcd-'));
  const logFile = join(folder, 'etcd.log');
  const endpoints = Array.from({ length: members }, (_, index) => `${LOOPBACK}:${block.port + index}`);
  const peer = (index: number): Address => ({ host: LOOPBACK, port: block.port + PEER_PORT_OFFSET + index });
  const proxies =
    peerDelayMs > 0 ? await Promise.all(endpoints.map((_, index) => startDelayProxy(peer(index), peerDelayMs))) : [];
  const peerUrl = (index: number): string => `http://${formatAddress(proxies[index]?.address ?? peer(index))}`;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('ETCD_')));
  const launch = (endpoint: string, index: number): ChildProcess => {
    const settings = {
      name: `etcd-${index}`,
      'data-dir': join(folder, `etcd-${index}`),
      'listen-client-urls': `http://${endpoint}`,
      'advertise-client-urls': `http://${endpoint}`,
      'listen-peer-urls': `http://${formatAddress(peer(index))}`,
      'initial-advertise-peer-urls': peerUrl(index),
      'initial-cluster': endpoints.map((_, other) => `etcd-${other}=${peerUrl(other)}`).join(','),
    };
    const args = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
    const log = openSync(logFile, 'a');
    const child = spawn(program, [...args, ...flags], { env, stdio: ['ignore', log, log] });
    closeSync(log);
    return child;
  };
  const processes = endpoints.map(launch);
  const ended = Promise.allSettled(processes.map((child) => once(child, 'close')));
  const kill = (): void => {
    for (const child of processes) child.kill('SIGKILL');
  };
  process.on('exit', kill);
  const destroy = async (): Promise<void> => {
    kill();
    await ended;
    await Promise.all(proxies.map((proxy) => proxy.close()));
    process.off('exit', kill);
    block.release();
    rmSync(folder, { recursive: true, force: true });
  };

  const deadlineMs = performance.now() + READY_TIMEOUT_MS;
  while (!(await Promise.all(endpoints.map(isHealthy))).every(Boolean)) {
    if (performance.now() > deadlineMs || processes.some((child) => child.exitCode !== null)) {
      const tail = readFileSync(logFile, 'utf8').slice(-2000);
      await destroy();
      throw new Error(`etcd did not start\n${tail}`);
    }
    await sleep(POLL_MS);
  }
  return { endpoints, processes, leader: () => findLeader(endpoints), destroy };
}

/** The path of a program that test/peers pins. Go builds it the first time, which takes minutes. */
export async function pinnedTool(name: 'server' | 'etcdutl' | 'etcdctl', module = 'test/peers'): Promise<string> {
  return (await promisify(execFile)('go', ['tool', '-n', name], { cwd: module })).stdout.trim();
}

async function isHealthy(endpoint: string): Promise<boolean> {
  try {
    const response = await fetch(`http://${endpoint}/health`, { signal: AbortSignal.timeout(2000) });
    await response.text();
    return response.ok;
  } catch {
    return false;
  }
}

async function findLeader(endpoints: string[]): Promise<string> {
  for (const endpoint of endpoints) {
    const response = await fetch(`http://${endpoint}/v3/maintenance/status`, { method: 'POST', body: '{}' });
    const { header, leader } = (await response.json()) as { header: { member_id: string }; leader?: string };
    if (leader === header.member_id) return endpoint;
  }
  throw new Error('etcd has no leader');
}
