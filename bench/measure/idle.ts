import { setTimeout as sleep } from 'node:timers/promises';
import { loadOf } from '../etcd-api.js';
import { type BenchOptions, printTable } from '../report.js';
import { cpuSeconds, residentMb, SYSTEMS, startSystem, using } from '../systems.js';

const SETTLE_MS = 15_000;

export async function measureIdle({ runs, durationMs }: BenchOptions): Promise<void> {
  const rows: (string | number)[][] = [['System', 'Per cent of one core', 'Memory MB']];
  const idleMs = 2 * runs * durationMs;
  for (const name of SYSTEMS) {
    await using(startSystem(name), async (system) => {
      await loadOf(system.endpoints, 'Put', 1, 2000);
      await sleep(SETTLE_MS);
      const before = cpuSeconds(system.pids());
      await sleep(idleMs);
      const percent = (100 * (cpuSeconds(system.pids()) - before)) / (idleMs / 1000);
      rows.push([name, percent, system.pids().reduce((sum, pid) => sum + residentMb(pid), 0)]);
    });
  }
  printTable('An idle cluster, all processes together', rows);
}
