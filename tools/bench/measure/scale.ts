import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { note } from '../../../cli/output.js';
import type { Role } from '../../../lib/peer/messages.js';
import { census, keyAt, VALUE } from '../etcd-api.js';
import { attempt, within } from '../failures.js';
import { type BenchOptions, FAILED, median, type Table } from '../report.js';
import { residentMb, type SynodSystem, startSynod, untilHealthy, using } from '../systems.js';
import { failoverGapMs } from './failover.js';

/** The multiple of `keys` that the store gets, and how often each key is written. Overwriting should level off. */
const CASES = [
  [1, 1],
  [1, 20],
  [10, 1],
] as const;
const SLOW_CASES = [
  [1, 60],
  [10, 3],
] as const;
const IN_FLIGHT = 4096;
const FIGURES = [
  'Peak MB: acceptor',
  'proposer',
  'learner',
  'Disk MB: acceptor',
  'learner',
  'Restart s: acceptor',
  'learner',
  'Snapshot s',
  'Failover gap ms',
];

export async function measureScale(options: BenchOptions): Promise<Table> {
  const rows: Table = [['Keys', 'Writes', ...FIGURES]];
  for (const [multiple, rounds] of options.slow ? [...CASES, ...SLOW_CASES] : CASES) {
    const keys = multiple * options.keys;
    const title = `${keys} keys, each written ${rounds} times`;
    note(title);
    // A minute, and the writes at 10,000 a second.
    const limitMs = 60_000 + (keys * rounds) / 10;
    const figures = await attempt(title, () =>
      using(startSynod(), (synod) => within(limitMs, measureCase(synod, keys, rounds, options.runs))),
    );
    rows.push([keys, keys * rounds, ...(figures ?? FIGURES.map(() => FAILED))]);
  }
  return rows;
}

async function measureCase(synod: SynodSystem, keys: number, rounds: number, runs: number): Promise<number[]> {
  const { cluster, client } = synod;
  let next = 0;
  const write = async (): Promise<void> => {
    while (next < keys * rounds) await client.put(keyAt(next++, keys), VALUE);
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, write));
  await sleep(3000);
  const peakMb = (role: Role): number => Math.max(...cluster.ofRole(role).map(({ pid }) => residentMb(pid, 'VmHWM')));
  const sizes = [
    peakMb('acceptor'),
    peakMb('proposer'),
    peakMb('learner'),
    ...['acceptor-0', 'learner-0'].map((name) => diskMb(cluster.process(name).data)),
  ];

  const secondsUntilReady = async (name: string, fault: 'restart' | 'wipe'): Promise<number> => {
    await untilHealthy(synod);
    const startMs = performance.now();
    await cluster[fault](name);
    await cluster.waitUntilReady([name]);
    return (performance.now() - startMs) / 1000;
  };
  const restarts = [await secondsUntilReady('acceptor-0', 'restart'), await secondsUntilReady('learner-1', 'restart')];
  // In a new epoch an empty learner cannot replay the log, however little has been trimmed.
  await client.members.setQuorums({});
  const snapshot = await secondsUntilReady('learner-1', 'wipe');
  if ((await census(cluster.process('learner-1').address)).keys !== keys)
    throw new Error('keys are missing after the snapshot');

  const gaps: number[] = [];
  for (let run = 0; run < runs; run++) {
    await untilHealthy(synod);
    const { leader } = await client.status();
    gaps.push(await failoverGapMs(synod, 'SIGKILL'));
    cluster.launch(leader);
  }
  return [...sizes, ...restarts, snapshot, median(gaps)];
}

function diskMb(folder: string): number {
  return readdirSync(folder).reduce((sum, file) => sum + statSync(join(folder, file)).size, 0) / 1e6;
}
