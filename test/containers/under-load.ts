import { setTimeout as sleep } from 'node:timers/promises';
import { expect, vi } from 'vitest';
import { checkHistory } from '../../tools/chaos/check/check.js';
import { readContents, withClient } from '../../tools/chaos/contents.js';
import { formatMs, summarize } from '../../tools/chaos/summary.js';
import { Workload } from '../../tools/chaos/workload.js';
import type { ContainerCluster } from './container-cluster.js';

const CALL_PAUSE_MS = 100;

export function statusOf(cluster: ContainerCluster) {
  return withClient({ endpoints: [cluster.endpoint] }, (client) => client.status());
}

export function untilHealthy(cluster: ContainerCluster) {
  return vi.waitFor(async () => expect(await statusOf(cluster)).toMatchObject({ healthy: true }), 60_000);
}

/** Runs the chaos workload through the client Service during `faults`, checks its history, and gives the failed calls. */
export async function underLoad(cluster: ContainerCluster, name: string, faults: () => Promise<void>) {
  const workload = new Workload({ endpoints: [cluster.endpoint] }, 1, CALL_PAUSE_MS);
  try {
    await sleep(1000);
    await faults();
    await cluster.waitUntilReady();
    await untilHealthy(cluster);
  } finally {
    await workload.stop();
  }
  const { calls } = workload;
  const durationMs = workload.nowMs();
  const learners = [...cluster.running].filter(([pod]) => pod.includes('learner'));
  const contents = await readContents(new Map(learners.map(([pod, it]) => [pod, `${it.address}:2379`])), {}, calls);
  const history = { seed: 1, target: 'containers', durationMs, calls, faults: [], contents, failures: [] };
  const pause = formatMs(summarize(history).longestOutage.lengthMs);
  console.log(`${name}: ${calls.length} calls in ${formatMs(durationMs)}, longest pause of writes ${pause}`);
  expect(checkHistory(history)).toEqual({ verdict: 'pass', findings: [] });
  return calls.filter(({ error }) => error !== undefined);
}
