import { setTimeout as sleep } from 'node:timers/promises';
import { runLoad } from '../../../cli/load.js';
import { note } from '../../../cli/output.js';
import type { ChartEvent, Series } from '../../plot/chart.js';
import { keyAt, VALUE } from '../etcd-api.js';
import { type BenchOptions, savePlot } from '../report.js';
import { startSynod, using } from '../systems.js';

const CLIENTS = [1, 4, 16, 64, 256, 1024, 4096];

/** The Multi-Paxos report's experiment, which there ended at five servers. */
export async function drawThroughputByClients(options: BenchOptions): Promise<void> {
  const series: Series[] = [];
  for (const acceptors of [3, 5, 7, 9]) {
    note(`throughput with ${acceptors} acceptors`);
    await using(startSynod({ acceptors }), async ({ client }) => {
      const put = (index: number): Promise<unknown> => client.put(keyAt(index), VALUE);
      await runLoad(put, { inFlight: 16, durationMs: 2 * options.durationMs });
      const points: [number, number][] = [];
      for (const inFlight of CLIENTS)
        points.push([inFlight, (await runLoad(put, { inFlight, durationMs: options.durationMs / 2 })).opsPerSecond]);
      series.push({ name: `${acceptors} acceptors`, points });
    });
  }
  savePlot(options, 'throughput-by-clients', {
    title: 'Puts a second against concurrent clients, all on one machine',
    x: { label: 'clients, each with one put in flight', scale: 'log' },
    y: { label: 'acknowledged puts a second', scale: 'log' },
    series,
  });
}

/** The liveness report's experiment, where a takeover took 30 s. */
export async function drawProgressThroughCrash(options: BenchOptions): Promise<void> {
  const points: [number, number][] = [];
  const events: ChartEvent[] = [];
  await using(startSynod({ acceptors: 5, proposers: 3 }), async (synod) => {
    const put = (index: number): Promise<unknown> => synod.client.put(keyAt(index), VALUE);
    await runLoad(put, { inFlight: 5, durationMs: 8000 });
    const startMs = performance.now();
    const seconds = (): number => (performance.now() - startMs) / 1000;
    let acknowledged = 0;
    const sampler = setInterval(() => points.push([seconds(), acknowledged]), 20);
    const load = runLoad((index) => put(index).then(() => acknowledged++), { inFlight: 5, durationMs: 6000 });
    for (const [label, signal] of [
      ['leader killed', 'SIGKILL'],
      ['next leader frozen', 'SIGSTOP'],
    ] as const) {
      await sleep(2000);
      process.kill((await synod.leader()).pid, signal);
      events.push({ at: seconds(), label });
    }
    await load.finally(() => clearInterval(sampler));
  });
  savePlot(options, 'progress-through-crash', {
    title: 'Progress through the loss of two leaders',
    x: { label: 'seconds' },
    y: { label: 'acknowledged puts' },
    series: [{ name: 'five clients, five acceptors', style: 'line', points }],
    events,
  });
}
