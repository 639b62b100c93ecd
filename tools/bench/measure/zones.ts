import { Comparison } from '../comparison.js';
import { openCaller } from '../etcd-api.js';
import { type BenchOptions, median, type Table, timeMs } from '../report.js';
import { farEndpoint, ZONE_DELAY_MS } from '../systems.js';

const PUTS = 60;

export const FAR_ROW = `A put from a far zone over ${ZONE_DELAY_MS} ms links, one at a time, median ms of the first ${PUTS}`;

export async function measureZones(options: BenchOptions): Promise<Table> {
  const comparison = await new Comparison(options).run(
    (system, measure) =>
      measure([FAR_ROW], async () => {
        const caller = await openCaller(await farEndpoint(system), 'Put', 1);
        const timesMs: number[] = [];
        try {
          while (timesMs.length < PUTS) timesMs.push(await timeMs(() => caller.call(timesMs.length)));
        } finally {
          caller.close();
        }
        return [median(timesMs)];
      }),
    true,
  );
  return comparison.table();
}
