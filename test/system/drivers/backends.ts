import { join } from 'node:path';
import { expect } from 'vitest';
import type { Mode } from '../../../lib/paxos/types.js';
import { type Running, startProgram } from '../../support/cli.js';
import { createCluster, freePorts, temporaryFolder } from '../../support/cluster.js';
import { pinnedTool } from '../../support/etcd-releases.js';
import { eventually } from '../../support/writer.js';
import { leaderOf } from '../etcd/leader.js';

/** A running cluster of etcd or of Synod, for the current test. */
export interface Backend {
  endpoints: string[];
  /** Names of the processes that serve the endpoints, in their order. */
  servers: string[];
  /** A process that votes. */
  voter: string;
  processes: string[];
  /** Waits until the cluster is healthy, and names the leader. */
  leader(): Promise<string>;
  kill(name: string): Promise<unknown>;
  launch(name: string): void;
  signal(name: string, signal: NodeJS.Signals): void;
}

export interface BackendOptions {
  /** Sends watches their progress every second, and ends a token after three. */
  hurried?: boolean;
}

export type StartBackend = (options?: BackendOptions) => Promise<Backend>;

/** Three members of the pinned etcd. */
export const startEtcd: StartBackend = async ({ hurried } = {}) => {
  const [program, port, folder] = [await pinnedTool('server'), await freePorts(), temporaryFolder()];
  const members = [0, 1, 2].map((index) => ({
    name: `member-${index}`,
    client: `http://127.0.0.1:${port + index}`,
    peer: `http://127.0.0.1:${port + 10 + index}`,
  }));
  const running = new Map<string, Running>();
  const launch = (wanted: string) => {
    const { name, client, peer } = members.find(({ name }) => name === wanted);
    const flags = [
      ...[`--name=${name}`, `--data-dir=${join(folder, name)}`, '--log-level=error'],
      ...[`--listen-client-urls=${client}`, `--advertise-client-urls=${client}`],
      ...[`--listen-peer-urls=${peer}`, `--initial-advertise-peer-urls=${peer}`],
      `--initial-cluster=${members.map((each) => `${each.name}=${each.peer}`).join(',')}`,
      ...(hurried ? ['--watch-progress-notify-interval=1s', '--auth-token-ttl=3'] : []),
    ];
    running.set(name, startProgram(program, flags));
  };
  const leads = async (client: string) => {
    const ask = (path: string, init = {}) => fetch(client + path, { ...init, signal: AbortSignal.timeout(5000) });
    expect((await ask('/health')).status).toBe(200);
    const { header, leader } = await (await ask('/v3/maintenance/status', { method: 'POST', body: '{}' })).json();
    return header.member_id === leader;
  };
  const names = members.map(({ name }) => name);
  const backend: Backend = {
    endpoints: members.map(({ client }) => client),
    servers: names,
    voter: names[2],
    processes: names,
    leader: () =>
      eventually(async () => {
        const leading = await Promise.all(backend.endpoints.map(leads));
        expect(leading.filter(Boolean)).toHaveLength(1);
        return names[leading.indexOf(true)];
      }),
    kill: async (name) => running.get(name).child.kill('SIGKILL') && running.get(name).finished,
    launch,
    signal: (name, signal) => running.get(name).child.kill(signal),
  };
  names.forEach(launch);
  await backend.leader();
  return backend;
};

/** Three acceptors, two proposers and two learners, with default settings unless the options say otherwise. */
export async function startSynod(options: BackendOptions & { mode?: Mode; flags?: string[] } = {}): Promise<Backend> {
  const learner = [
    ...(options.flags ?? []),
    ...(options.hurried ? ['--watch-progress-interval=1s', '--token-ttl=3s'] : []),
  ];
  const cluster = await createCluster({ mode: options.mode, flags: { learner } });
  await cluster.start();
  await leaderOf(cluster);
  return {
    endpoints: cluster.endpoints.map((endpoint) => `http://${endpoint}`),
    servers: cluster.ofRole('learner').map(({ name }) => name),
    voter: 'acceptor-0',
    processes: cluster.processes.map(({ name }) => name),
    leader: () => leaderOf(cluster),
    kill: (name) => cluster.kill(name),
    launch: (name) => cluster.launch(name),
    signal: (name, signal) => cluster.process(name).signal(signal),
  };
}

/** The control comes first: a driver that fails on etcd says nothing about Synod. */
export const BACKENDS: [name: string, start: StartBackend][] = [
  ['etcd', startEtcd],
  ['Synod', startSynod],
];
