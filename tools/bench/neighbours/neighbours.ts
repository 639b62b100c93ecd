import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { note } from '../../../cli/output.js';
import { messageOf } from '../../../lib/runtime/rpc-error.js';
import { attempt, within } from '../failures.js';
import { type BenchOptions, FAILED, figure, type Table } from '../report.js';
import { leaderEndpoint, residentMb, type System, type SystemName, startSystem, using } from '../systems.js';
import { Bystanders, type Experience } from './bystanders.js';
import { type Series, type Stage, seriesFor } from './cases.js';
import { Connection } from './connection.js';

/** The work that a request leaves behind, such as a checkpoint, counts as its own for this long. */
const AFTERMATH_MS = 3000;
/** A row with no heavy request, for what the machine does by itself. */
const NOTHING: Series['cases'] = { Nothing: async () => async () => undefined };

interface Outcome extends Experience {
  tookMs: number;
  /** Of the server that grew most. */
  beforeMb: number;
  peakMb: number;
  remark: string;
}

/** One run, since each figure is the slowest of hundreds of calls. */
export async function measureNeighbours({ keys }: BenchOptions): Promise<Table> {
  const [large, small] = [seriesFor(10 * keys), seriesFor(keys)];
  // For each step: two minutes at a million keys.
  const limitMs = 20_000 + keys;
  const rows: Table = [
    ['Request', 'Takes', 'Probe', 'Stale read', 'Read', 'Write', "Synod's MB", "etcd's MB", 'At a tenth', 'Failures'],
  ];
  for (const [index, each] of large.entries()) {
    const series = index === 0 ? { ...each, cases: { ...NOTHING, ...each.cases } } : each;
    const synod = await outcomesOf('services', series, limitMs);
    const etcd = await outcomesOf('etcd', series, limitMs);
    const tenth = each.keys > 0 ? await outcomesOf('services', small[index] as Series, limitMs) : undefined;
    for (const title of Object.keys(series.cases))
      rows.push([title, ...cells([synod.get(title), etcd.get(title)], tenth?.get(title))]);
  }
  return rows;
}

/** By title, as far as it got. */
async function outcomesOf(name: SystemName, series: Series, limitMs: number): Promise<Map<string, Outcome>> {
  const outcomes = new Map<string, Outcome>();
  await attempt(name, () =>
    using(startSystem(name), async (system) => {
      for await (const [title, outcome] of runSeries(system, series, limitMs)) {
        note(`${name}: ${title}: ${figure(outcome.tookMs)} ms ${outcome.remark}`);
        outcomes.set(title, outcome);
      }
    }),
  );
  return outcomes;
}

async function* runSeries(system: System, series: Series, limitMs: number): AsyncGenerator<[string, Outcome]> {
  const endpoint = await leaderEndpoint(system);
  const connections: Connection[] = [];
  const stage: Stage = {
    endpoint,
    keys: series.keys,
    connect: () => connections[connections.push(new Connection(endpoint)) - 1] as Connection,
  };
  let bystanders: Bystanders | undefined;
  try {
    await within(limitMs, series.load(stage));
    bystanders = new Bystanders(system.endpoints);
    await sleep(AFTERMATH_MS);
    for (const [title, prepare] of Object.entries(series.cases)) {
      await bystanders.take();
      const pids = system.serverPids();
      // Linux then forgets each one's peak.
      for (const pid of pids) writeFileSync(`/proc/${pid}/clear_refs`, '5');
      const before = pids.map((pid) => residentMb(pid));
      const work = await within(limitMs, prepare(stage));
      const startMs = performance.now();
      const remark =
        (await within(limitMs, work()).catch((error: unknown) => `the request: ${messageOf(error)}`)) ?? '';
      const tookMs = performance.now() - startMs;
      await sleep(AFTERMATH_MS);
      const experience = await bystanders.take();
      const memory = pids
        .map((pid, i) => ({ beforeMb: before[i] ?? Number.NaN, peakMb: residentMb(pid, 'VmHWM') }))
        .reduce((a, b) => (b.peakMb / b.beforeMb > a.peakMb / a.beforeMb ? b : a));
      for (const connection of connections.splice(0)) connection.close();
      yield [title, { ...experience, ...memory, tookMs, remark }];
    }
  } finally {
    await bystanders?.stop();
    for (const connection of connections) connection.close();
  }
}

/** From Synod's outcome and etcd's, and Synod's in the smaller store. */
function cells(pair: (Outcome | undefined)[], tenth: Outcome | undefined): string[] {
  const whole = (value: number): string => figure(Math.round(value));
  const troubles = pair.flatMap((outcome, index) =>
    [outcome?.failures && `${outcome.failures} small calls`, outcome?.leasesLost && 'lease lost', outcome?.remark]
      .filter(Boolean)
      .map((trouble) => `${index === 0 ? 'Synod' : 'etcd'}: ${trouble}`),
  );
  return [
    ...(['tookMs', 'probeMs', 'staleMs', 'readMs', 'writeMs'] as const).map((field) =>
      pair.map((outcome) => (outcome ? whole(outcome[field]) : FAILED)).join(' / '),
    ),
    ...pair.map((outcome) => (outcome ? `${whole(outcome.beforeMb)} to ${whole(outcome.peakMb)}` : FAILED)),
    tenth ? `${whole(tenth.tookMs)} ms, ${whole(tenth.peakMb - tenth.beforeMb)} MB more` : '',
    troubles.join('; '),
  ];
}
