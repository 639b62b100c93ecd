import { setTimeout as sleep } from 'node:timers/promises';
import { Comparison } from '../comparison.js';
import { loadOf } from '../etcd-api.js';
import { faultless } from '../failures.js';
import type { BenchOptions, Table } from '../report.js';
import { cpuSeconds, leaderEndpoint, proportionalMb, totalMb } from '../systems.js';

const WRITE_MS = 2000;
const SETTLE_MS = 15_000;
/** CPU time is counted in steps of 10 ms, so an idle process must be watched for longer than a busy one. */
const DURATIONS = 5;

export const IDLE_MEMORY_ROW = 'Memory of an idle cluster, MB resident (RSS)';

/** One run, since it is nearly all waiting and the machine's speed matters little. */
export async function measureIdle(options: BenchOptions): Promise<Table> {
  const idleMs = DURATIONS * options.durationMs;
  const rows = [IDLE_MEMORY_ROW, 'The same with shared pages divided up (PSS)', 'Per cent of one core'];
  const comparison = await new Comparison({ ...options, runs: 1 }).run((system, measure) =>
    measure(rows, async () => {
      faultless(await loadOf(await leaderEndpoint(system), 'Put', 1, WRITE_MS));
      await sleep(SETTLE_MS);
      const before = cpuSeconds(system.pids());
      await sleep(idleMs);
      const percent = (100 * (cpuSeconds(system.pids()) - before)) / (idleMs / 1000);
      return [totalMb(system), totalMb(system, proportionalMb), percent];
    }),
  );
  return comparison.table();
}
