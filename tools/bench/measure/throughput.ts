import { setTimeout as sleep } from 'node:timers/promises';
import { type LoadResult, runLoad } from '../../../cli/load.js';
import { note } from '../../../cli/output.js';
import { Client } from '../../../client/index.js';
import { census, KEYS, keyAt, loadOf, type Method, preload, TXN_PUTS, VALUE } from '../etcd-api.js';
import { type BenchOptions, figure, median, printTable, Samples, savePlot, spread } from '../report.js';
import {
  cpuSeconds,
  SYSTEMS,
  type SynodSystem,
  type System,
  type SystemName,
  startSynod,
  startSystem,
  totalResidentMb,
  using,
} from '../systems.js';

/** The last is there to find etcd's best rate. */
const UNARY_IN_FLIGHT = [1, 64, 512, 2048];
const LIBRARY_IN_FLIGHT = [1, 64, 512, 4096];
const LIBRARY_WORK = ['append', 'put', 'get'] as const;
const TXN_IN_FLIGHT = 16;
const WARM_UP_MS = 1500;

type LibraryWork = (typeof LIBRARY_WORK)[number];
type Load = (durationMs: number) => Promise<LoadResult>;

export interface Sample extends LoadResult {
  /** Of the servers, without the load generator. */
  cpuUsPerOp: number;
  memoryMb: number;
}

export async function measureThroughput(options: BenchOptions): Promise<void> {
  const samples = new Samples<Sample>();
  for (let run = 1; run <= options.runs; run++) {
    const record = (name: string, sample: Sample): void => {
      note(
        `run ${run}: ${name}: ${figure(sample.opsPerSecond)}/s, p99 ${figure(sample.p99Ms)} ms, ${figure(sample.cpuUsPerOp)} µs of CPU each`,
      );
      samples.add(name, sample);
    };
    await using(startSystem('etcd'), async (etcd) => {
      await prepare(etcd);
      await throughEtcdApi('etcd', etcd, options, record);
    });
    await using(startSynod(), async (synod) => {
      await prepare(synod);
      const before = await elections(synod);
      await throughEtcdApi('Synod', synod, options, record);
      await throughLibrary(synod, options, record);
      if ((await elections(synod)) !== before) throw new Error('load alone caused an election');
    });
  }
  report(samples, options);
}

/** After large commits etcd 3.4 reads at a third of its rate until it restarts. So both restart, and reads come first. */
async function prepare(system: System): Promise<void> {
  await preload(system.endpoints);
  // Or etcd would replay the last writes as one more large commit.
  await sleep(1000);
  await system.restart();
}

async function throughEtcdApi(
  name: SystemName,
  system: System,
  options: BenchOptions,
  record: (name: string, sample: Sample) => void,
): Promise<void> {
  // Each system's best case: etcd's leader, and any of Synod's learners.
  const { zone } = await system.leader();
  const endpoints = name === 'etcd' ? system.endpoints.slice(zone, zone + 1) : system.endpoints;
  const cases: [Method, number][] = [
    ...(['Range', 'Put'] as const).flatMap((method) =>
      UNARY_IN_FLIGHT.map((inFlight): [Method, number] => [method, inFlight]),
    ),
    ['Txn', TXN_IN_FLIGHT],
  ];
  for (const [method, inFlight] of cases) {
    // A longer warm-up for each new kind of call, since Node compiles code only once it has run often.
    if (inFlight === 1) await loadOf(endpoints, method, 2, 3 * options.durationMs);
    const load: Load = (durationMs) => loadOf(endpoints, method, inFlight, durationMs);
    record(
      `${name} ${method} ${inFlight}`,
      await measure(system, load, options, method === 'Range' ? undefined : () => revisionOf(system)),
    );
  }
}

async function throughLibrary(
  system: SynodSystem,
  options: BenchOptions,
  record: (name: string, sample: Sample) => void,
): Promise<void> {
  const { client } = system;
  const log = client.log('bench');
  const witness = new Client({ endpoints: system.endpoints.slice(-1) });
  const operations: Record<LibraryWork, (index: number) => Promise<unknown>> = {
    append: () => log.append(VALUE),
    put: (index) => client.put(keyAt(index), VALUE),
    get: async (index) => {
      if (!(await client.get(keyAt(index)))?.value.equals(VALUE))
        throw new Error('a value that was written is missing');
    },
  };
  const counters = {
    append: async () => (await witness.log('bench').info()).nextOffset,
    put: () => revisionOf(system),
    get: undefined,
  };
  try {
    for (const work of LIBRARY_WORK) {
      for (const inFlight of LIBRARY_IN_FLIGHT) {
        const load: Load = (durationMs) => runLoad(operations[work], { inFlight, durationMs });
        record(`library ${work} ${inFlight}`, await measure(system, load, options, counters[work]));
      }
    }
  } finally {
    witness.close();
  }
}

/** Warms up, measures, and checks that `counter`, read from a server, rose by exactly the acknowledged writes. */
export async function measure(
  system: System,
  load: Load,
  { durationMs }: BenchOptions,
  counter?: () => Promise<number>,
): Promise<Sample> {
  await load(Math.min(WARM_UP_MS, durationMs));
  const countBefore = (await counter?.()) ?? 0;
  const cpuBefore = cpuSeconds(system.pids());
  const result = await load(durationMs);
  const cpuUsPerOp = (1e6 * (cpuSeconds(system.pids()) - cpuBefore)) / result.operations;
  if (result.errors > 0) throw new Error(`${result.errors} calls failed, the first because ${result.firstError}`);
  const stored = counter && (await counter()) - countBefore;
  if (counter && stored !== result.operations)
    throw new Error(`${result.operations} writes were acknowledged, and ${stored} are there`);
  return { ...result, cpuUsPerOp, memoryMb: totalResidentMb(system) };
}

async function revisionOf({ endpoints }: System): Promise<number> {
  const counts = await Promise.all(endpoints.map(census));
  if (counts.some(({ keys }) => keys !== KEYS)) throw new Error(`keys are missing: ${JSON.stringify(counts)}`);
  return Math.min(...counts.map(({ revision }) => revision));
}

async function elections({ cluster }: SynodSystem): Promise<string> {
  const scrapes = cluster
    .ofRole('proposer')
    .map(async ({ metrics }) => (await fetch(`http://${metrics}/metrics`)).text());
  return (await Promise.all(scrapes)).map((text) => /^synod_elections_total.*$/m.exec(text)?.[0]).join();
}

function report(samples: Samples<Sample>, options: BenchOptions): void {
  const of = (name: string, field: Exclude<keyof Sample, 'firstError'>): number =>
    median(samples.of(name).map((sample) => sample[field]));
  const rate = (name: string): number => of(name, 'opsPerSecond');
  const rates = (name: string, factor = 1): string =>
    spread(samples.of(name).map(({ opsPerSecond }) => factor * opsPerSecond));
  const best = (method: Method): number =>
    Math.max(...UNARY_IN_FLIGHT.map((inFlight) => rate(`etcd ${method} ${inFlight}`)));
  const details = (name: string, factor = 1): number[] => [
    of(name, 'p50Ms'),
    of(name, 'p99Ms'),
    of(name, 'cpuUsPerOp') / factor,
    of(name, 'memoryMb'),
  ];
  const columns = ['p50 ms', 'p99 ms', 'CPU µs each', 'Memory MB'];

  printTable(
    `Client library, against etcd's best rate (${figure(best('Put'))} puts and ${figure(best('Range'))} gets a second)`,
    [
      ['Work', 'In flight', 'Per second', 'Times etcd', ...columns],
      ...LIBRARY_WORK.flatMap((work) =>
        LIBRARY_IN_FLIGHT.map((inFlight) => {
          const name = `library ${work} ${inFlight}`;
          return [
            work,
            String(inFlight),
            rates(name),
            rate(name) / best(work === 'get' ? 'Range' : 'Put'),
            ...details(name),
          ];
        }),
      ),
    ],
  );
  const rows = (label: string, method: Method, inFlight: number, factor = 1): (string | number)[][] =>
    SYSTEMS.map((system) => {
      const [name, etcd] = [`${system} ${method} ${inFlight}`, `etcd ${method} ${inFlight}`];
      const ratios = system === 'etcd' ? ['', ''] : [rate(name) / rate(etcd), of(name, 'p99Ms') / of(etcd, 'p99Ms')];
      return [label, String(inFlight), system, rates(name, factor), ...ratios, ...details(name, factor)];
    });
  printTable("Through etcd's API", [
    ['Work', 'In flight', 'System', 'Per second', 'Rate ratio', 'p99 ratio', ...columns],
    ...(['Put', 'Range'] as const).flatMap((method) =>
      UNARY_IN_FLIGHT.flatMap((inFlight) => rows(method, method, inFlight)),
    ),
    ...rows(`Puts, ${TXN_PUTS} to a Txn`, 'Txn', TXN_IN_FLIGHT, TXN_PUTS),
  ]);

  const plots = { writes: ['Put', 'put', 'append'], reads: ['Range', 'get'] };
  for (const [kind, [method, ...works]] of Object.entries(plots)) {
    const series = [
      ...SYSTEMS.map((system) => ({ name: `${system} ${method}`, inFlights: UNARY_IN_FLIGHT })),
      ...works.map((work) => ({ name: `library ${work}`, inFlights: LIBRARY_IN_FLIGHT })),
    ];
    savePlot(options, `throughput-${kind}`, {
      title: `Acknowledged ${kind} a second, with 256-byte values`,
      x: { label: 'calls in flight', scale: 'log' },
      y: { label: 'per second' },
      series: series.map(({ name, inFlights }) => ({ name, points: inFlights.map((n) => [n, rate(`${name} ${n}`)]) })),
    });
  }
}
