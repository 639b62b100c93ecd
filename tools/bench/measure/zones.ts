import { type LoadResult, runLoad } from '../../../cli/load.js';
import { note } from '../../../cli/output.js';
import { Client } from '../../../client/index.js';
import { MODES } from '../../../lib/paxos/types.js';
import { keyAt, loadOf, VALUE } from '../etcd-api.js';
import { type BenchOptions, figure, median, printTable, Samples, spread } from '../report.js';
import { FIVE_ZONES, type System, startSynod, startSystem, using, ZONE_DELAY_MS } from '../systems.js';

const WARM_UP_MS = 2500;

/** Writes from a zone that does not have the leader. */
export async function measureZones({ runs, durationMs }: BenchOptions): Promise<void> {
  const results = new Samples<LoadResult>();
  const measure = async (name: string, load: (durationMs: number) => Promise<LoadResult>): Promise<void> => {
    await load(WARM_UP_MS);
    const result = await load(durationMs);
    if (result.errors > 0) throw new Error(`${name}: ${result.firstError}`);
    note(`${name}: ${figure(result.opsPerSecond)}/s, p50 ${figure(result.p50Ms)} ms`);
    results.add(name, result);
  };
  const unary = async (name: string, endpoints: string[]): Promise<void> => {
    for (const inFlight of [512, 1])
      await measure(`${name} ${inFlight}`, (ms) => loadOf(endpoints, 'Put', inFlight, ms));
  };

  for (let run = 1; run <= runs; run++) {
    await using(startSystem('etcd', true), async (etcd) => unary('etcd', await farEndpoint(etcd)));
    await using(startSynod(FIVE_ZONES), async (synod) => {
      const endpoints = await farEndpoint(synod);
      const client = new Client({ endpoints });
      try {
        for (const mode of MODES) {
          await client.setMode(mode);
          await unary(`Synod ${mode}`, endpoints);
          await measure(`Synod ${mode} 4096`, (ms) =>
            runLoad((index) => client.put(keyAt(index), VALUE), { inFlight: 4096, durationMs: ms }),
          );
        }
      } finally {
        client.close();
      }
    });
  }
  const p50s = (name: string): number[] => results.of(`${name} 1`).map(({ p50Ms }) => p50Ms);
  const rates = (name: string): string =>
    results.of(name).length > 0 ? spread(results.of(name).map(({ opsPerSecond }) => opsPerSecond)) : '';
  printTable(`Puts from a far zone: five zones, ${ZONE_DELAY_MS} ms each way`, [
    ['System', 'One in flight, p50 ms', 'Ratio', 'Per second, 512 in flight', 'Per second, library, 4,096 in flight'],
    ...['etcd', ...MODES.map((mode) => `Synod ${mode}`)].map((name) => [
      name,
      spread(p50s(name)),
      median(p50s(name)) / median(p50s('etcd')),
      rates(`${name} 512`),
      rates(`${name} 4096`),
    ]),
  ]);
}

async function farEndpoint(system: System): Promise<string[]> {
  const { zone } = await system.leader();
  return system.endpoints.filter((_, i) => i !== zone).slice(0, 1);
}
