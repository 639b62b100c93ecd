import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { note } from '../../../cli/output.js';
import type { Role } from '../../../lib/peer/messages.js';
import { census, keyAt, VALUE } from '../etcd-api.js';
import { type BenchOptions, median, printTable } from '../report.js';
import { residentMb, type SynodSystem, startSynod, untilHealthy, using } from '../systems.js';
import { failoverGapMs } from './failover.js';

/** Keys, and how often each is written. The last two show that overwriting levels off. */
const CASES = [
  [100_000, 1],
  [1_000_000, 1],
  [1_000_000, 3],
  [100_000, 20],
  [100_000, 60],
] as const;
const IN_FLIGHT = 4096;

export async function measureScale({ runs }: BenchOptions): Promise<void> {
  const heading = [
    'Keys',
    'Writes',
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
  const rows: (string | number)[][] = [heading];
  for (const [keys, rounds] of CASES) {
    note(`${keys} keys, each written ${rounds} times`);
    rows.push([keys, keys * rounds, ...(await using(startSynod(), (synod) => measureCase(synod, keys, rounds, runs)))]);
  }
  printTable('Growth with the data', rows);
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
