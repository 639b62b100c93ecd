import { runLoad } from '../../../cli/load.js';
import { Client } from '../../../client/index.js';
import { Comparison, type Measure } from '../comparison.js';
import { census, keyAt, loadOf, type Method, preload, TXN_PUTS, VALUE } from '../etcd-api.js';
import { type BenchOptions, median, type Table } from '../report.js';
import { farEndpoint, isSynod, leaderEndpoint, type System } from '../systems.js';
import { type Sample, sampleLoad } from './sample.js';

const IN_FLIGHT = 512;
const LIBRARY_IN_FLIGHT = 4096;
/** etcd's best rate is sought among these. */
const ETCD_IN_FLIGHT = [IN_FLIGHT, 2048, LIBRARY_IN_FLIGHT];
const TXN_IN_FLIGHT = 16;

const unaryRow = (method: Method, inFlight: number): string =>
  `${method === 'Put' ? 'Puts' : 'Linearizable gets'} a second through etcd's API, ${inFlight.toLocaleString('en')} in flight`;
const libraryRow = (work: string): string => `${work} a second: the library with 4,096 in flight, or etcd at its best`;

export const LIBRARY_PUT_ROW = libraryRow('Puts');
export const LIBRARY_GET_ROW = libraryRow('Linearizable gets');
export const LIBRARY_APPEND_ROW =
  "Log appends a second: the library with 4,096 in flight, or etcd's puts at their best";
const TXN_ROW = `Puts a second through etcd's API, ${TXN_PUTS} to a transaction, ${TXN_IN_FLIGHT} transactions in flight`;

export async function measureThroughput(options: BenchOptions): Promise<Table> {
  const comparison = await new Comparison(options).run(async (system, measure) => {
    await preload(await leaderEndpoint(system), options.keys);
    const before = await elections(system);
    const calm: Measure = (rows, work) =>
      measure(rows, async () => {
        const figures = await work();
        if ((await elections(system)) !== before) throw new Error('load alone caused an election');
        return figures;
      });
    await throughEtcdApi(system, options, calm);
    if (isSynod(system)) await throughLibrary(system, options, calm);
  });

  for (const [row, method] of [
    [LIBRARY_APPEND_ROW, 'Put'],
    [LIBRARY_PUT_ROW, 'Put'],
    [LIBRARY_GET_ROW, 'Range'],
  ] as const) {
    const best = ETCD_IN_FLIGHT.map((inFlight) => comparison.of(unaryRow(method, inFlight), 'etcd')).reduce((a, b) =>
      median(b) > (median(a) || 0) ? b : a,
    );
    for (const rate of best) comparison.add(row, 'etcd', rate);
  }
  return comparison.table([
    LIBRARY_APPEND_ROW,
    LIBRARY_PUT_ROW,
    LIBRARY_GET_ROW,
    unaryRow('Put', IN_FLIGHT),
    TXN_ROW,
    unaryRow('Range', IN_FLIGHT),
    unaryRow('Range', 1),
  ]);
}

async function throughEtcdApi(system: System, { durationMs, keys }: BenchOptions, measure: Measure): Promise<void> {
  const endpoint = await leaderEndpoint(system);
  const sample = (method: Method, inFlight: number): Promise<Sample> =>
    sampleLoad(
      system,
      (ms) => loadOf(endpoint, method, inFlight, ms, keys),
      durationMs,
      method === 'Range' ? undefined : () => revisionOf(system, keys),
    );
  const unary = async (method: Method, inFlights: number[]): Promise<void> => {
    // Node compiles the code for each kind of call only once it has run often.
    if (isSynod(system)) await loadOf(endpoint, method, IN_FLIGHT, durationMs, keys);
    for (const inFlight of inFlights)
      await measure([unaryRow(method, inFlight)], async () => [(await sample(method, inFlight)).opsPerSecond]);
  };
  const inFlights = isSynod(system) ? [IN_FLIGHT] : ETCD_IN_FLIGHT;
  await unary('Range', [...inFlights, 1]);
  await unary('Put', inFlights);
  await measure([TXN_ROW], async () => [TXN_PUTS * (await sample('Txn', TXN_IN_FLIGHT)).opsPerSecond]);
}

async function throughLibrary(system: System, { durationMs, keys }: BenchOptions, measure: Measure): Promise<void> {
  const client = new Client({ endpoints: await leaderEndpoint(system), timeoutMs: 30_000 });
  const witness = new Client({ endpoints: await farEndpoint(system) });
  const log = client.log('bench');
  const rate = (row: string, operation: (index: number) => Promise<unknown>, counter?: () => Promise<number>) =>
    measure([row], async () => {
      const load = (ms: number) => runLoad(operation, { inFlight: LIBRARY_IN_FLIGHT, durationMs: ms });
      return [(await sampleLoad(system, load, durationMs, counter)).opsPerSecond];
    });
  try {
    await rate(
      LIBRARY_APPEND_ROW,
      () => log.append(VALUE),
      async () => (await witness.log('bench').info()).nextOffset,
    );
    await rate(
      LIBRARY_PUT_ROW,
      (index) => client.put(keyAt(index, keys), VALUE),
      () => revisionOf(system, keys),
    );
    await rate(LIBRARY_GET_ROW, async (index) => {
      if (!(await client.get(keyAt(index, keys)))?.value.equals(VALUE))
        throw new Error('a value that was written is missing');
    });
  } finally {
    client.close();
    witness.close();
  }
}

async function revisionOf({ endpoints }: System, keys: number): Promise<number> {
  const counts = await Promise.all(endpoints.map(census));
  if (counts.some((count) => count.keys !== keys)) throw new Error(`keys are missing: ${JSON.stringify(counts)}`);
  return Math.min(...counts.map(({ revision }) => revision));
}

/** Only Synod's are counted. */
async function elections(system: System): Promise<string> {
  const proposers = isSynod(system) ? system.cluster.ofRole('proposer') : [];
  const scrapes = proposers.map(async ({ metrics }) => (await fetch(`http://${metrics}/metrics`)).text());
  return (await Promise.all(scrapes)).map((text) => /^synod_elections_total.*$/m.exec(text)?.[0]).join();
}
