import type { Command } from 'commander';
import type { Client } from '../../client/client.js';
import { type ClientFlags, clientCommand, withClient } from '../connect.js';
import { CommandError } from '../exit.js';
import { type LoadResult, runLoad } from '../load.js';
import { argument, setting, toggle } from '../options.js';
import { formatTable, note, Progress, print, printable, printJson } from '../output.js';
import { count, oneOf, parsePositiveDuration, parseSize } from '../parse.js';
import { prepareWorkload, WORKLOADS, type WorkloadName } from '../workloads.js';

type BenchFlags = ClientFlags & { inFlight: number; duration: number; keys: number; valueSize: number; keep?: boolean };

export function registerBench(program: Command): void {
  const examples = ['synod bench append --in-flight 4096 --duration 10s', 'synod bench put --in-flight 1 --json'];
  clientCommand(program, 'bench', 'measure throughput and latency through the client library', examples, '10s')
    .argument(`<${WORKLOADS.join('|')}>`, 'what to measure; registers stay for ever', argument(oneOf(WORKLOADS)))
    .addOption(setting('--in-flight <count>', 'calls that wait for an answer at any time', count(1, 100_000), '256'))
    .addOption(setting('--duration <duration>', 'how long to run', parsePositiveDuration, '10s'))
    .addOption(setting('--keys <count>', 'keys that puts and gets go over', count(1, 10_000_000), '100000'))
    .addOption(setting('--value-size <size>', 'of each value', parseSize, '256'))
    .addOption(toggle('--keep', 'leave the keys or the log in place afterwards'))
    .action((work: WorkloadName, flags: BenchFlags) => withClient(flags, (client) => bench(client, work, flags)));
}

async function bench(client: Client, work: WorkloadName, flags: BenchFlags): Promise<void> {
  const { inFlight, duration: durationMs, keys, valueSize: valueBytes } = flags;
  const progress = new Progress();
  const workload = await prepareWorkload(client, work, { keys, valueBytes }, (done) =>
    progress.update(`Writing the keys: ${done} of ${keys}`),
  );
  // The first Ctrl-C ends the run with a result, and the second ends the process.
  const interrupted = new AbortController();
  process.once('SIGINT', () => interrupted.abort());
  const result = await runLoad(workload.operation, {
    inFlight,
    durationMs,
    signal: interrupted.signal,
    onProgress: (done, elapsedMs) =>
      progress.update(`${Math.round(elapsedMs / 1000)} s: ${rate((1000 * done) / elapsedMs)} a second`),
  });
  progress.done();

  if (flags.json) printJson({ work, inFlight, valueBytes, ...result, prefix: workload.prefix });
  else print(tableOf(work, inFlight, result));
  if (!flags.keep) await workload.cleanUp().catch(() => note(`Could not delete ${workload.prefix} afterwards.`));
  if (result.operations === 0) throw new CommandError(`nothing was acknowledged: ${result.firstError ?? 'no time'}`);
  if (result.firstError !== undefined) note(`The first error: ${printable(result.firstError)}`);
}

function tableOf(work: string, inFlight: number, result: LoadResult): string {
  const latencies = [result.p50Ms, result.p99Ms, result.maxMs].map((ms) => `${ms.toFixed(2)} ms`);
  return formatTable([
    ['WORK', 'IN FLIGHT', 'PER SECOND', 'P50', 'P99', 'SLOWEST', 'ERRORS'],
    [work, inFlight, rate(result.opsPerSecond), ...latencies, result.errors],
  ]);
}

function rate(perSecond: number): string {
  return Math.round(perSecond).toLocaleString('en-US');
}
