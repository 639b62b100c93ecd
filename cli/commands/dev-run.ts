import { basename, delimiter, dirname, relative } from 'node:path';
import { Client } from '../../client/client.js';
import { readClusterFile } from '../../lib/cluster/folder.js';
import { LocalCluster } from '../../lib/cluster/local-cluster.js';
import { quorumProblem, quorumsFor } from '../../lib/paxos/quorums.js';
import type { Mode } from '../../lib/paxos/types.js';
import { DEFAULT_CLIENT_PORT } from '../../lib/runtime/endpoint.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { CommandError, EXIT } from '../exit.js';
import { formatTable, note, print, printJson } from '../output.js';
import { type LayoutFlags, layoutOf } from './layout.js';

export interface DevOptions extends LayoutFlags {
  data: string;
  port: number;
  mode?: Mode;
  zoneDelay?: number;
  phase1Quorum?: number;
  classicQuorum?: number;
  fastQuorum?: number;
  logLevel?: string;
  json?: boolean;
}

/** How long the other processes get once the learners serve. An acceptor that was removed never becomes ready. */
const STRAGGLER_WAIT_MS = 10_000;

export async function runDev(options: DevOptions): Promise<void> {
  const quorums = { phase1: options.phase1Quorum, classic: options.classicQuorum, fast: options.fastQuorum };
  const acceptors = options.nodes ?? options.acceptors;
  const problem = quorumProblem(acceptors, quorumsFor(acceptors, quorums));
  if (problem !== undefined) throw new CommandError(problem, EXIT.usage);

  let state: 'starting' | 'serving' | 'stopping' = 'starting';
  let failStart: (error: Error) => void = () => undefined;
  const failed = new Promise<never>((_, reject) => {
    failStart = reject;
  });
  const interrupted = new Promise<'interrupted'>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => resolve('interrupted'));
  });
  const cluster = new LocalCluster({
    ...options,
    ...layoutOf(options),
    zoneDelayMs: options.zoneDelay,
    quorums,
    restartDead: true,
    onDeath(service, how) {
      // A service that exits by itself at the start refuses its settings or its disk, and would do so again.
      if (state === 'starting' && how.startsWith('exit code') && how !== 'exit code 0') {
        failStart(new Error(`${service.name} cannot start: ${lastWords(service.logTail(3))}`));
      } else if (state !== 'stopping') {
        note(`${service.name} stopped (${how}) and starts again in 1 s; its log is ${shortPath(service.logFile)}`);
      }
    },
  });

  try {
    await cluster.start();
    note(`Starting ${cluster.processes.length} processes...`);
    const isStopping = (): boolean => state === 'stopping';
    if ((await Promise.race([interrupted, failed, waitUntilServing(cluster, isStopping)])) === 'interrupted') return;
    state = 'serving';
    if (options.json) printJson({ endpoints: cluster.endpoints, processes: readClusterFile(cluster.data) });
    else print(welcome(cluster, await needsUsers(cluster)));
    await interrupted;
  } finally {
    state = 'stopping';
    await cluster.stop();
  }
}

async function waitUntilServing(cluster: LocalCluster, isStopping: () => boolean): Promise<void> {
  const learners = cluster.ofRole('learner').map((learner) => learner.name);
  while (!isStopping()) {
    try {
      await cluster.waitUntilReady(learners, STRAGGLER_WAIT_MS);
      break;
    } catch (error) {
      if (isStopping()) return;
      note(messageOf(error));
      await new Promise((resolve) => setTimeout(resolve, 1000).unref());
    }
  }
  await cluster.waitUntilReady(undefined, STRAGGLER_WAIT_MS).catch((error: unknown) => {
    if (!isStopping()) note(messageOf(error));
  });
}

/** It only adds a hint, so a learner that cannot be asked is no failure. */
function needsUsers({ endpoints }: LocalCluster): Promise<boolean> {
  const client = new Client({ endpoints, timeoutMs: 2000 });
  return client.auth
    .status()
    .then(
      ({ enabled }) => enabled,
      () => false,
    )
    .finally(() => client.close());
}

function welcome(cluster: LocalCluster, guarded: boolean): string {
  const rows = cluster.processes.map(({ name, pid, address, metrics }) => [
    name,
    pid,
    address,
    `http://${metrics}/metrics`,
  ]);
  const synod = howToRunSynod();
  const endpoints = cluster.endpoints.join(',');
  const suggestions = [
    ...(cluster.options.port === DEFAULT_CLIENT_PORT ? [] : [`export SYNOD_ENDPOINTS=${endpoints}`]),
    `${synod} put greeting hello`,
    `${synod} get greeting --endpoints ${cluster.endpoints.at(-1)}`,
    `${synod} log append events started`,
    `${synod} status`,
    `${synod} bench append --duration 5s`,
    `etcdctl --endpoints ${endpoints} get greeting`,
  ];
  return [
    formatTable([['NAME', 'PID', 'ADDRESS', 'METRICS'], ...rows]),
    '',
    `Synod is ready at ${endpoints}. In another terminal, try:`,
    '',
    ...suggestions.map((line) => `  ${line}`),
    '',
    ...(guarded ? ['Authentication is on: add --user root to each of these.'] : []),
    `Data and logs are in ${shortPath(cluster.data)}. A process that you kill comes back. Ctrl-C stops them all.`,
  ].join('\n');
}

/** Never `npx synod`, which in another folder would fetch another project's package of that name. */
function howToRunSynod(): string {
  const script = process.argv[1] ?? '';
  // Under npm or npx, the command is on this process's path but not on the user's.
  const onPath = process.env.npm_execpath === undefined && process.env.PATH?.split(delimiter).includes(dirname(script));
  if (onPath) return basename(script);
  const path = shortPath(script);
  return `node ${/^[\w./-]+$/.test(path) ? path : JSON.stringify(path)}`;
}

/** The command's own error message, if the log ends with one. */
function lastWords(log: string): string {
  return log.split(/^synod: /m).at(-1) ?? log;
}

function shortPath(path: string): string {
  const fromHere = relative('.', path);
  return fromHere === '' || fromHere.startsWith('..') ? path : fromHere;
}
