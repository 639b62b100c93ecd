import { createHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { runLoad } from '../../../cli/load.js';
import { note } from '../../../cli/output.js';
import { Client } from '../../../client/index.js';
import { MODES } from '../../../lib/paxos/types.js';
import { keyAt, VALUE } from '../etcd-api.js';
import { attempt, faultless, within } from '../failures.js';
import { type BenchOptions, FAILED, Samples, savePlot, type Table } from '../report.js';
import { FIVE_ZONES, type SynodSystem, startSynod, using } from '../systems.js';

/** Long enough for `auto` to follow a change of load. */
const SETTLE_MS = 2500;
const OFFERED_PER_SECOND = [2, 5, 10, 20, 50, 200, 1000];
/** How many learners are written through, and with how many writers at each. */
const LOADS = [
  [1, 1],
  [1, 256],
  [5, 1],
  [5, 256],
] as const;

/** Gives a client at each learner, those in zones without the leader first. */
async function withClients<T>(synod: SynodSystem, work: (clients: Client[]) => Promise<T>): Promise<T> {
  const { zone } = await synod.leader();
  const endpoints = [...synod.endpoints.slice(zone + 1), ...synod.endpoints.slice(0, zone + 1)];
  const clients = endpoints.map((endpoint) => new Client({ endpoints: [endpoint], timeoutMs: 60_000 }));
  try {
    await Promise.all(
      clients.map((client) => runLoad((i) => client.put(keyAt(i), VALUE), { inFlight: 16, durationMs: 4000 })),
    );
    return await work(clients);
  } finally {
    for (const client of clients) client.close();
  }
}

/** `auto` against the two fixed modes in five zones, from one writer to full contention. The links set these rates, so one run will do. */
export async function measureModes({ durationMs }: BenchOptions): Promise<Table> {
  const rows: Table = [['Zones that write', 'Writers in each', ...MODES]];
  await using(startSynod(FIVE_ZONES), (synod) =>
    withClients(synod, async (clients) => {
      for (const [zones, inFlight] of LOADS) {
        const rate = async (ms: number): Promise<number> => {
          const each = clients
            .slice(0, zones)
            .map((client) => runLoad((i) => client.put(keyAt(i), VALUE), { inFlight, durationMs: ms }));
          return (await Promise.all(each)).reduce((sum, result) => sum + faultless(result).opsPerSecond, 0);
        };
        const row: Table[number] = [zones, inFlight];
        for (const mode of MODES) {
          const measure = async (): Promise<number> => {
            await synod.client.setMode(mode);
            await rate(SETTLE_MS);
            return rate(durationMs);
          };
          const title = `${zones} zones with ${inFlight} writers each, ${mode}`;
          note(title);
          row.push((await attempt(title, () => within(30_000 + durationMs, measure()))) ?? FAILED);
        }
        rows.push(row);
      }
    }),
  );
  return rows;
}

/** Writes arrive at random times in random zones, whether or not earlier ones are answered. */
export async function drawLatencyByLoad(options: BenchOptions): Promise<void> {
  const points = new Samples<[number, number]>();
  await using(startSynod(FIVE_ZONES), (synod) =>
    withClients(synod, async (clients) => {
      for (const mode of MODES) {
        note(`latency against load in ${mode} mode`);
        await synod.client.setMode(mode);
        await sleep(2 * SETTLE_MS);
        for (const perSecond of OFFERED_PER_SECOND) {
          await meanLatencyMs(clients, perSecond, SETTLE_MS);
          const durationMs = Math.max(options.durationMs, (12 * options.durationMs) / perSecond);
          points.add(mode, [perSecond, await meanLatencyMs(clients, perSecond, durationMs)]);
        }
      }
    }),
  );
  savePlot(options, 'latency-by-load', {
    title: 'Latency against load: five zones, 25 ms links, writes from all of them',
    x: { label: 'puts a second', scale: 'log' },
    y: { label: 'mean latency (ms)', scale: 'log' },
    series: MODES.map((mode) => ({ name: mode, points: points.of(mode) })),
  });
}

async function meanLatencyMs(clients: Client[], perSecond: number, durationMs: number): Promise<number> {
  const latenciesUs = createHistogram();
  const writes: Promise<void>[] = [];
  const startMs = performance.now();
  for (let dueMs = 0; dueMs < durationMs; dueMs += (-1000 * Math.log(1 - Math.random())) / perSecond) {
    const earlyMs = startMs + dueMs - performance.now();
    if (earlyMs > 0) await sleep(earlyMs);
    const sentAtMs = performance.now();
    const client = clients[Math.floor(Math.random() * clients.length)] as Client;
    writes.push(
      client
        .put(keyAt(writes.length), VALUE)
        .then(() => latenciesUs.record(Math.ceil(1000 * (performance.now() - sentAtMs)))),
    );
  }
  await Promise.all(writes);
  return latenciesUs.mean / 1000;
}
