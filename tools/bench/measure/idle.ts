import { setTimeout as sleep } from 'node:timers/promises';
import { loadOf } from '../etcd-api.js';
import { type BenchOptions, median, printTable, Samples, spread } from '../report.js';
import { cpuSeconds, SYSTEMS, startSystem, totalResidentMb, using } from '../systems.js';

const SETTLE_MS = 15_000;
/** CPU time is counted in steps of 10 ms, so an idle process must be watched for longer than a busy one. */
const DURATIONS = 10;

export async function measureIdle({ runs, durationMs }: BenchOptions): Promise<void> {
  const [percents, memoryMb] = [new Samples<number>(), new Samples<number>()];
  const idleMs = DURATIONS * durationMs;
  for (let run = 1; run <= runs; run++) {
    for (const name of SYSTEMS) {
      await using(startSystem(name), async (system) => {
        await loadOf(system.endpoints, 'Put', 1, 2000);
        await sleep(SETTLE_MS);
        const before = cpuSeconds(system.pids());
        await sleep(idleMs);
        percents.add(name, (100 * (cpuSeconds(system.pids()) - before)) / (idleMs / 1000));
        memoryMb.add(name, totalResidentMb(system));
      });
    }
  }
  printTable('An idle cluster, all processes together', [
    ['System', 'Per cent of one core', 'Memory MB'],
    ...SYSTEMS.map((name) => [name, spread(percents.of(name)), median(memoryMb.of(name))]),
  ]);
}
