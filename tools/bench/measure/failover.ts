import { setTimeout as sleep } from 'node:timers/promises';
import { Comparison } from '../comparison.js';
import { loadOf, openCaller } from '../etcd-api.js';
import { faultless } from '../failures.js';
import type { BenchOptions, Table } from '../report.js';
import { farEndpoint, type System } from '../systems.js';

const PROBE_EVERY_MS = 5;
const LOAD_MS = 1000;
const BEFORE_MS = 500;
/** Writes have resumed once this many that were sent after the signal are acknowledged, and the longest gap is this far back. */
const RESUMED_PUTS = 100;
const STEADY_MS = 1000;
const GIVE_UP_MS = 20_000;

export const KILLED_ROW = 'Longest gap in writes when the leader is killed, ms';
export const FROZEN_ROW = 'Longest gap in writes when the leader is frozen, ms';

/**
 * Signals the leader and gives the longest time with no acknowledgement. A new put goes to a surviving endpoint every
 * few milliseconds, answered or not, so no client's timeout is part of the gap. A frozen leader is thawed afterwards.
 */
export async function failoverGapMs(system: System, signal: 'SIGKILL' | 'SIGSTOP'): Promise<number> {
  const { pid } = await system.leader();
  const caller = await openCaller(await farEndpoint(system), 'Put', 1);
  let [sent, sentBefore, resumed] = [0, Number.POSITIVE_INFINITY, 0];
  let [lastAtMs, gapMs, gapEndMs] = [performance.now(), 0, 0];
  const probe = async (index: number): Promise<void> => {
    await caller.call(index);
    const nowMs = performance.now();
    if (nowMs - lastAtMs > gapMs) [gapMs, gapEndMs] = [nowMs - lastAtMs, nowMs];
    lastAtMs = nowMs;
    if (index >= sentBefore) resumed++;
  };
  const timer = setInterval(() => probe(sent++).catch(() => {}), PROBE_EVERY_MS);
  try {
    // At a random point between two heartbeats.
    await sleep(BEFORE_MS + 200 * Math.random());
    [gapMs, sentBefore] = [0, sent];
    process.kill(pid, signal);
    const deadlineMs = performance.now() + GIVE_UP_MS;
    while (resumed < RESUMED_PUTS || lastAtMs - gapEndMs < STEADY_MS) {
      if (performance.now() > deadlineMs) throw new Error(`writes did not resume in ${GIVE_UP_MS / 1000} s`);
      await sleep(50);
    }
    return gapMs;
  } finally {
    clearInterval(timer);
    caller.close();
    if (signal === 'SIGSTOP') process.kill(pid, 'SIGCONT');
  }
}

export async function measureFailover(options: BenchOptions): Promise<Table> {
  // etcd's timeout is random, so this takes more runs than a rate does.
  const comparison = await new Comparison({ ...options, runs: 2 * options.runs - 1 }).run(async (system, measure) => {
    const gapAfterLoad = async (endpoint: string, signal: 'SIGKILL' | 'SIGSTOP'): Promise<number[]> => {
      faultless(await loadOf(endpoint, 'Put', 16, LOAD_MS));
      return [await failoverGapMs(system, signal)];
    };
    const survivor = await farEndpoint(system);
    await measure([FROZEN_ROW], () => gapAfterLoad(survivor, 'SIGSTOP'));
    await measure([KILLED_ROW], () => gapAfterLoad(survivor, 'SIGKILL'));
  });
  return comparison.table();
}
