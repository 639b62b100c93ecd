import { cpus, totalmem } from 'node:os';
import { Argument, Command } from 'commander';
import { flag } from '../../cli/options.js';
import { print } from '../../cli/output.js';
import { count, parsePositiveDuration, parseText } from '../../cli/parse.js';
import { drawLatencyByLoad, measureModes } from './experiments/modes.js';
import { drawProgressThroughCrash, drawThroughputByClients } from './experiments/processes.js';
import { drawSimulated } from './experiments/simulated.js';
import { measureFailover } from './measure/failover.js';
import { measureIdle } from './measure/idle.js';
import { measureImport } from './measure/import.js';
import { measureScale } from './measure/scale.js';
import { measureThroughput } from './measure/throughput.js';
import { measureUsers } from './measure/users.js';
import { measureZones } from './measure/zones.js';
import { measureNeighbours } from './neighbours/neighbours.js';
import type { BenchOptions } from './report.js';

const PARTS = {
  throughput: measureThroughput,
  failover: measureFailover,
  zones: measureZones,
  idle: measureIdle,
  scale: measureScale,
  neighbours: measureNeighbours,
  users: measureUsers,
  import: measureImport,
  modes: measureModes,
  messages: drawSimulated,
  clients: drawThroughputByClients,
  crash: drawProgressThroughCrash,
  latency: drawLatencyByLoad,
} satisfies Record<string, (options: BenchOptions) => Promise<void>>;
type Part = keyof typeof PARTS;

const AGAINST_ETCD: Part[] = ['throughput', 'failover', 'zones', 'idle'];

// So that the clusters' own exit handlers stop their processes, a frozen one included.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

await new Command('npm run bench --')
  .description('Measures Synod beside the etcd on the path. It needs Linux, and a machine that does nothing else.')
  .addArgument(new Argument('[parts...]', 'what to measure').choices(Object.keys(PARTS)).default(AGAINST_ETCD))
  .addOption(flag('--runs <count>', 'of each measurement', count(1, 100), '3'))
  .addOption(flag('--duration <duration>', 'of each measurement', parsePositiveDuration, '4s'))
  .addOption(flag('--out <folder>', 'where the plots go', parseText, 'docs/plots'))
  .action(async (parts: Part[], { runs, duration, out }: { runs: number; duration: number; out: string }) => {
    print(
      `${cpus().length} cores (${cpus()[0]?.model}), ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}; medians of ${runs} runs`,
    );
    for (const part of parts) await PARTS[part]({ runs, durationMs: duration, out });
  })
  .parseAsync();
