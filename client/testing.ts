import { TemporaryCluster } from '../lib/cluster/temporary-cluster.js';
import { Client } from './client.js';
import type { Mode } from './cluster.js';
import { checkOptions, type Names } from './known-options.js';
import type { ClientOptions } from './options.js';

export interface TestClusterOptions {
  /** The defaults are 3, 2 and 2. One of each starts fastest, and survives no fault. */
  acceptors?: number;
  proposers?: number;
  learners?: number;
  mode?: Mode;
  /** Puts process i of each role in zone i, with this one-way delay between zones. */
  zoneDelayMs?: number;
}

const KNOWN: Names<TestClusterOptions> = {
  acceptors: true,
  proposers: true,
  learners: true,
  mode: true,
  zoneDelayMs: true,
};

/** Real Synod processes on free ports, with their data in a temporary folder. They never outlive this process. */
export interface TestCluster {
  readonly endpoints: string[];
  /** Such as `acceptor-0`, `proposer-1` and `learner-0`. */
  readonly processes: string[];
  /** A new client, which `stop` closes. */
  client(options?: ClientOptions): Client;
  /** Kills a process with SIGKILL. It stays down until it is restarted. */
  kill(name: string): Promise<void>;
  /** Starts a process again, after killing it if it runs. It rejoins in the background. */
  restart(name: string): Promise<void>;
  /** Freezes a process, as a long stall would. */
  pause(name: string): void;
  resume(name: string): void;
  /** Resolves once every process that has not been killed is ready. */
  ready(): Promise<void>;
  /** Ends every process and deletes the data. */
  stop(): Promise<void>;
}

/** Starts a throwaway cluster, and resolves once it serves. */
export async function startTestCluster(options: TestClusterOptions = {}): Promise<TestCluster> {
  checkOptions('startTestCluster', options, KNOWN);
  // Settings meant for another cluster must not reach this one. An empty variable counts as unset.
  const inherited = Object.keys(process.env).filter((name) => name.startsWith('SYNOD_'));
  const env = Object.fromEntries(inherited.map((name) => [name, '']));
  const cluster = await TemporaryCluster.create({ ...options, env });
  try {
    await cluster.start();
    await cluster.waitUntilReady();
  } catch (error) {
    await cluster.destroy();
    throw error;
  }
  const clients: Client[] = [];
  return {
    endpoints: cluster.endpoints,
    processes: cluster.processes.map(({ name }) => name),
    client(clientOptions) {
      const client = new Client({ endpoints: cluster.endpoints, ...clientOptions });
      clients.push(client);
      return client;
    },
    kill: (name) => cluster.kill(name),
    restart: (name) => cluster.restart(name),
    pause: (name) => cluster.pause(name),
    resume: (name) => cluster.resume(name),
    ready: () => cluster.waitUntilReady(),
    async stop() {
      await Promise.all(clients.map((client) => client.close()));
      await cluster.destroy();
    },
  };
}
