import { execFileSync } from 'node:child_process';
import { cpus, totalmem } from 'node:os';
import { Argument, Command } from 'commander';
import { flag } from '../../cli/options.js';
import { note, print } from '../../cli/output.js';
import { count, oneOf, parsePositiveDuration, parseText } from '../../cli/parse.js';
import { VERSION } from '../../cli/version.js';
import { KEYS } from './etcd-api.js';
import { pinnedTool } from './etcd-cluster.js';
import { drawLatencyByLoad, measureModes } from './experiments/modes.js';
import { drawProgressThroughCrash, drawThroughputByClients } from './experiments/processes.js';
import { drawSimulated } from './experiments/simulated.js';
import { attempt, reportFailure } from './failures.js';
import { measureFailover } from './measure/failover.js';
import { measureH2load } from './measure/h2load.js';
import { measureIdle } from './measure/idle.js';
import { measureImport } from './measure/import.js';
import { measureLight } from './measure/light.js';
import { measureScale } from './measure/scale.js';
import { measureThroughput } from './measure/throughput.js';
import { measureUsers } from './measure/users.js';
import { measureZones } from './measure/zones.js';
import { measureNeighbours } from './neighbours/neighbours.js';
import { publish } from './pages.js';
import { type BenchOptions, markdown, type Table, timeMs } from './report.js';
import { SYSTEMS } from './systems.js';

/** The tables of docs/performance.md. */
const TABLES: Record<string, (options: BenchOptions) => Promise<Table>> = {
  h2load: measureH2load,
  light: measureLight,
  throughput: measureThroughput,
  zones: measureZones,
  idle: measureIdle,
  failover: measureFailover,
  scale: measureScale,
  neighbours: measureNeighbours,
  modes: measureModes,
  import: measureImport,
  users: measureUsers,
};
const PLOTS: Record<string, (options: BenchOptions) => Promise<void>> = {
  messages: drawSimulated,
  clients: drawThroughputByClients,
  crash: drawProgressThroughCrash,
  latency: drawLatencyByLoad,
};

type Flags = Omit<BenchOptions, 'durationMs'> & { duration: number; write?: boolean };

async function bench(parts: string[], { duration: durationMs, write, ...flags }: Flags): Promise<void> {
  const options = { ...flags, durationMs };
  const show = async (part: string, text: string): Promise<void> => {
    print(`\n### ${part}\n\n${text}`);
    if (write) await attempt(`writing ${part}`, async () => publish(part, text));
  };
  await show('setup', await describeSetup(options));
  for (const part of parts) {
    const [measure, draw] = [TABLES[part], PLOTS[part]];
    const work = async (): Promise<void> => (measure ? show(part, markdown(await measure(options))) : draw?.(options));
    note(`${part} took ${Math.round((await timeMs(() => attempt(part, work))) / 1000)} s`);
  }
}

async function describeSetup({ systems, runs, durationMs, keys }: BenchOptions): Promise<string> {
  const etcd =
    systems.includes('etcd') && execFileSync(await pinnedTool('server'), ['--version'], { encoding: 'utf8' });
  return markdown([
    ['Synod', 'etcd', 'Node', 'Machine', 'Runs', 'Seconds of each', 'Keys'],
    [
      VERSION,
      (etcd && /\d\S+/.exec(etcd)?.[0]) || '',
      process.versions.node,
      `${cpus().length} cores (${cpus()[0]?.model}), ${Math.round(totalmem() / 2 ** 30)} GiB`,
      runs,
      durationMs / 1000,
      keys.toLocaleString('en'),
    ],
  ]);
}

// So that the clusters' own exit handlers stop their processes, a frozen one included.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
// Work that was given up fails when its cluster is destroyed, and must not take the remaining parts with it.
process.on('unhandledRejection', (error) => reportFailure('work in the background', error));

await new Command('npm run bench --')
  .description('Measures Synod beside etcd. It needs Linux, Go, h2load, and a machine that does nothing else.')
  .addArgument(
    new Argument('[parts...]', 'what to measure')
      .choices(Object.keys({ ...TABLES, ...PLOTS }))
      .default(Object.keys(TABLES)),
  )
  .addOption(
    flag(
      '--systems <list>',
      'for the tables with a column for each',
      (text) => text.split(',').map(oneOf(SYSTEMS)),
      SYSTEMS.join(),
    ),
  )
  .addOption(flag('--runs <count>', 'of each measurement', count(1, 100), '3'))
  .addOption(flag('--duration <duration>', 'of each measurement', parsePositiveDuration, '3s'))
  .addOption(
    flag(
      '--keys <count>',
      'in the store, and ten times as many beside a heavy request',
      count(1000, 1_000_000),
      String(KEYS),
    ),
  )
  .option('--slow', 'add the cases of scale and import that take minutes each', false)
  .option('--write', 'put the tables into docs/performance.md and the README')
  .addOption(flag('--out <folder>', 'where the plots go', parseText, 'docs/plots'))
  .action(bench)
  .parseAsync();
// Work that was given up may still hold a socket.
process.stdout.write('', () => process.exit());
