import { expect } from 'vitest';
import { checkHistory } from '../../../tools/chaos/check/check.js';
import { findLearners, readContents } from '../../../tools/chaos/contents.js';
import { awaitWrite } from '../../../tools/chaos/health.js';
import { formatMs, summarize } from '../../../tools/chaos/summary.js';
import { Workload } from '../../../tools/chaos/workload.js';
import { type Access, SERVICE, untilHealthy } from './deployment.js';

const CALL_PAUSE_MS = 250;

/**
 * Runs the chaos workload through the Service from before `harm` until the cluster is healthy again, and checks its
 * history. It gives the calls that failed, the longest pause of writes, and how long `harm` took.
 */
export async function underLoad(name: string, harm: () => Promise<unknown>, access: Access = {}) {
  const connection = { endpoints: [SERVICE], ...access };
  const workload = new Workload(connection, 1, CALL_PAUSE_MS);
  const { calls } = workload;
  const anotherWrite = async () =>
    expect(await awaitWrite(workload, 60_000, new AbortController().signal), 'a write is acknowledged').toBe(true);
  let tookMs: number;
  try {
    await anotherWrite();
    const startMs = workload.nowMs();
    await harm();
    tookMs = workload.nowMs() - startMs;
    await untilHealthy(access);
    await anotherWrite();
  } catch (error) {
    await workload.stop(true);
    throw error;
  }
  await workload.stop();
  const durationMs = workload.nowMs();
  const learners = await findLearners(connection);
  const contents = await readContents(learners, connection, calls);
  const history = { seed: 1, target: 'Kubernetes', durationMs, calls, faults: [], contents, failures: [] };
  const longestPauseMs = summarize(history).longestOutage.lengthMs;
  const failed = calls.filter(({ error }) => error !== undefined);
  const pause = `longest pause of writes ${formatMs(longestPauseMs)}`;
  console.log(`${name}: took ${formatMs(tookMs)}, ${failed.length} of ${calls.length} calls failed, ${pause}`);
  expect(checkHistory(history)).toEqual({ verdict: 'pass', findings: [] });
  return { failed, longestPauseMs, tookMs };
}
