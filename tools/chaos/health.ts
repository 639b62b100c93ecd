import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, ClusterStatus } from '../../client/index.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { inGroup } from './summary.js';
import type { Target } from './targets/target.js';
import type { Workload } from './workload.js';

const POLL_MS = 200;
const WRITE_POLL_MS = 20;
const STATUS_TIMEOUT_MS = 3000;

export type Health = { status: ClusterStatus } | { problem: string };

/** Waits until every process is back and the cluster calls itself healthy. If time runs out, it says what is wrong. */
export async function awaitHealth(
  target: Target,
  client: Client,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Health> {
  const deadlineMs = performance.now() + timeoutMs;
  for (;;) {
    const health = await readHealth(target, client).catch((error: unknown) => ({ problem: messageOf(error) }));
    if ('status' in health || performance.now() >= deadlineMs) return health;
    await sleep(POLL_MS, undefined, { signal });
  }
}

/** Waits until a write that is made from now on is acknowledged, and says whether one was in time. */
export async function awaitWrite({ calls }: Workload, timeoutMs: number, signal: AbortSignal): Promise<boolean> {
  const deadlineMs = performance.now() + timeoutMs;
  const first = calls.length;
  while (!inGroup(calls.slice(first), 'writes').some(({ outcome }) => outcome === 'ok')) {
    if (performance.now() >= deadlineMs) return false;
    await sleep(WRITE_POLL_MS, undefined, { signal });
  }
  return true;
}

async function readHealth(target: Target, client: Client): Promise<Health> {
  const missing = await target.missing();
  if (missing.length > 0) return { problem: `not ready: ${missing.join(', ')}` };
  const status = await client.status({ timeoutMs: STATUS_TIMEOUT_MS });
  if (status.healthy && status.leader !== '') return { status };
  const problems = [
    ...status.processes.filter(({ working }) => !working).map(({ name, problem }) => `${name}: ${problem}`),
    ...status.alarms.map(({ reason }) => reason),
  ];
  return { problem: problems.join('; ') || 'there is no leader' };
}
