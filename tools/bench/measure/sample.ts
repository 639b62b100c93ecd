import type { LoadResult } from '../../../cli/load.js';
import { faultless } from '../failures.js';
import { cpuSeconds, type System } from '../systems.js';

const WARM_UP_MS = 1500;

export interface Sample extends LoadResult {
  /** Of the servers, without the load generator. */
  cpuUsPerOp: number;
}

/** Warms up, measures, and checks that `counter`, read from a server, rose by exactly the acknowledged writes. */
export async function sampleLoad(
  system: System,
  load: (durationMs: number) => Promise<LoadResult>,
  durationMs: number,
  counter?: () => Promise<number>,
): Promise<Sample> {
  await load(Math.min(WARM_UP_MS, durationMs));
  const countBefore = (await counter?.()) ?? 0;
  const cpuBefore = cpuSeconds(system.pids());
  const result = faultless(await load(durationMs));
  const cpuUsPerOp = (1e6 * (cpuSeconds(system.pids()) - cpuBefore)) / result.operations;
  const stored = counter && (await counter()) - countBefore;
  if (counter && stored !== result.operations)
    throw new Error(`${result.operations} writes were acknowledged, and ${stored} are there`);
  return { ...result, cpuUsPerOp };
}
