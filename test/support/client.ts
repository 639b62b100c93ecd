import { onTestFinished } from 'vitest';
import { Client, type ClientOptions } from '../../client/index.js';
import type { LocalCluster } from '../../lib/cluster/local-cluster.js';

/** A client that is closed after the current test. Its deadline is long, since the machine may be busy. */
export function connect(cluster: { endpoints: string[] }, options: ClientOptions = {}): Client {
  const client = new Client({ endpoints: cluster.endpoints, timeoutMs: 30_000, ...options });
  onTestFinished(() => client.close());
  return client;
}

/** The first `count` items, or all. */
export async function collect<Item>(items: AsyncIterable<Item>, count = Number.POSITIVE_INFINITY): Promise<Item[]> {
  const collected: Item[] = [];
  for await (const item of items) if (collected.push(item) >= count) break;
  return collected;
}

/** A client of one learner alone. */
export function connectTo(cluster: LocalCluster, learner: string): Client {
  return connect({ endpoints: [cluster.process(learner).address] });
}
