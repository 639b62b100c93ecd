import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { CLI_PATH } from '../../../lib/cluster/service-process.js';
import { Comparison } from '../comparison.js';
import { keyAt, openCaller, VALUE } from '../etcd-api.js';
import { pinnedTool } from '../etcd-cluster.js';
import { type BenchOptions, median, type Table, timeMs } from '../report.js';
import { isSynod, leaderEndpoint } from '../systems.js';

const EVERY_MS = 100;
/** As many puts and gets together take ten seconds. */
const PAIRS = 50;
const COMMANDS = 9;

export const LIGHT_PUT_ROW = 'A put at ten calls a second, median ms';

/** A new cluster that never gets enough calls to become warm, as most stores of configuration and locks are. */
export async function measureLight(options: BenchOptions): Promise<Table> {
  const rows = [
    LIGHT_PUT_ROW,
    'A put, 90th percentile ms',
    'A linearizable get, median ms',
    'A get, 90th percentile ms',
  ];
  const etcdctl = options.systems.includes('etcd') ? await pinnedTool('etcdctl') : '';
  const comparison = await new Comparison(options).run(async (system, measure) => {
    const endpoint = await leaderEndpoint(system);
    await measure(rows, () => tenASecond(endpoint));
    const command = isSynod(system) ? [process.execPath, CLI_PATH] : [etcdctl];
    await measure(['`etcdctl get` or `synod get`, from start to exit, median ms'], async () => [
      await getByCommand(command, endpoint),
    ]);
  });
  return comparison.table();
}

async function tenASecond(endpoint: string): Promise<number[]> {
  const kinds = await Promise.all(
    (['Put', 'Range'] as const).map(async (method) => ({
      caller: await openCaller(endpoint, method, 1),
      timesMs: [] as number[],
    })),
  );
  try {
    for (let index = 0; index < PAIRS; index++) {
      for (const { caller, timesMs } of kinds) {
        const [tookMs] = await Promise.all([timeMs(() => caller.call(index)), sleep(EVERY_MS)]);
        timesMs.push(tookMs);
      }
    }
  } finally {
    for (const { caller } of kinds) caller.close();
  }
  return kinds.flatMap(({ timesMs }) => [median(timesMs), timesMs.sort((a, b) => a - b)[0.9 * PAIRS - 1] as number]);
}

async function getByCommand([program, ...script]: string[], endpoint: string): Promise<number> {
  const args = [...script, 'get', keyAt(0), `--endpoints=${endpoint}`];
  const get = async (): Promise<void> => {
    const { stdout } = await promisify(execFile)(program as string, args, { encoding: 'buffer', timeout: 10_000 });
    if (!stdout.includes(VALUE)) throw new Error('the command did not print the value');
  };
  const timesMs: number[] = [];
  while (timesMs.length < COMMANDS) timesMs.push(await timeMs(get));
  return median(timesMs);
}
