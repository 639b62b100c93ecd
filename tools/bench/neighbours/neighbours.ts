import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { note } from '../../../cli/output.js';
import { messageOf } from '../../../lib/runtime/rpc-error.js';
import { pinnedTool } from '../etcd-cluster.js';
import { type BenchOptions, figure, median, printTable, Samples } from '../report.js';
import { residentMb, SYSTEMS, type System, startSystem, using } from '../systems.js';
import { Bystanders, type Experience } from './bystanders.js';
import { SERIES, type Series, type Stage } from './cases.js';
import { Connection } from './connection.js';

const SIZES = [100_000, 1_000_000];
/** The work that a request leaves behind, such as a checkpoint, counts as its own for this long. */
const AFTERMATH_MS = 3000;
const GIVE_UP_MS = 120_000;
/** A row with no heavy request, for what the machine does by itself. */
const NOTHING = 'Nothing';

interface Outcome extends Experience {
  tookMs: number;
  /** Of the server that grew most. */
  beforeMb: number;
  peakMb: number;
  remark: string;
}

export async function measureNeighbours({ runs }: BenchOptions): Promise<void> {
  const etcd = await pinnedTool('server');
  for (const size of SIZES) {
    const samples = new Samples<Outcome>();
    const chosen = SERIES.filter(({ share }) => share > 0 || size === SIZES.at(-1));
    for (let run = 0; run < runs; run++) {
      for (const series of chosen) {
        for (const name of SYSTEMS) {
          await using(startSystem(name, false, etcd), async (system) => {
            for await (const [title, outcome] of runSeries(system, series, size)) {
              note(`${name}, ${size} keys: ${title}`);
              samples.add(`${title}/${name}`, outcome);
            }
          });
        }
      }
    }
    const titles = [NOTHING, ...chosen.flatMap(({ cases }) => Object.keys(cases))];
    printTable(`Beside one heavy request, at ${figure(size)} keys. Milliseconds, Synod / etcd`, [
      ['Request', 'Takes', 'Probe', 'Stale read', 'Read', 'Write', "Synod's MB", "etcd's MB", 'Failures'],
      ...titles.map((title) => [title, ...cells(samples.of(`${title}/Synod`), samples.of(`${title}/etcd`))]),
    ]);
  }
}

export async function* runSeries(system: System, series: Series, size: number): AsyncGenerator<[string, Outcome]> {
  const endpoint = system.endpoints[0] ?? '';
  const connections: Connection[] = [];
  const stage: Stage = {
    endpoint,
    keys: size * series.share,
    connect: () => connections[connections.push(new Connection(endpoint)) - 1] as Connection,
  };
  await series.load(stage);
  const bystanders = new Bystanders(system.endpoints);
  const cases: Series['cases'] = { [NOTHING]: async () => async () => undefined, ...series.cases };
  try {
    await sleep(AFTERMATH_MS);
    for (const [title, prepare] of Object.entries(cases)) {
      await bystanders.take();
      const pids = system.serverPids();
      // Linux then forgets each one's peak.
      for (const pid of pids) writeFileSync(`/proc/${pid}/clear_refs`, '5');
      const before = pids.map((pid) => residentMb(pid));
      const work = await prepare(stage);
      const startMs = performance.now();
      const working = work().catch((error: unknown) => `the request: ${messageOf(error)}`);
      const remark =
        (await Promise.race([working, sleep(GIVE_UP_MS, 'the request did not end', { ref: false })])) ?? '';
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
    await bystanders.stop();
    for (const connection of connections) connection.close();
  }
}

function cells(synod: Outcome[], etcd: Outcome[]): string[] {
  const of = (outcomes: Outcome[], field: Exclude<keyof Outcome, 'remark'>): string =>
    figure(Math.round(median(outcomes.map((outcome) => outcome[field]))));
  const troubles = (name: string, outcomes: Outcome[]): string[] =>
    outcomes
      .flatMap(({ failures, leasesLost, remark }) => [
        failures ? `${failures} small calls` : '',
        leasesLost ? 'lease lost' : '',
        remark,
      ])
      .flatMap((trouble) => (trouble ? `${name}: ${trouble}` : []));
  return [
    ...(['tookMs', 'probeMs', 'staleMs', 'readMs', 'writeMs'] as const).map(
      (field) => `${of(synod, field)} / ${of(etcd, field)}`,
    ),
    ...[synod, etcd].map((outcomes) => `${of(outcomes, 'beforeMb')} to ${of(outcomes, 'peakMb')}`),
    [...troubles('Synod', synod), ...troubles('etcd', etcd)].join('; '),
  ];
}
