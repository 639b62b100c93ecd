import { setTimeout as sleep } from 'node:timers/promises';
import { note } from '../../../cli/output.js';
import { loadOf, openCaller } from '../etcd-api.js';
import { type BenchOptions, figure, median, printTable, Samples, spread } from '../report.js';
import { SYSTEMS, type System, startSystem, using } from '../systems.js';

const PROBE_EVERY_MS = 5;
const BEFORE_MS = 1000;
const AFTER_MS = 3500;
const FAULTS = { killed: 'SIGKILL', frozen: 'SIGSTOP' } as const;

/**
 * Signals the leader and gives the longest time with no acknowledgement. A new put goes to a surviving endpoint every
 * few milliseconds, answered or not, so no client's timeout is part of the gap.
 */
export async function failoverGapMs(system: System, signal: NodeJS.Signals): Promise<number> {
  const { pid, zone } = await system.leader();
  const caller = await openCaller(
    system.endpoints.filter((_, i) => i !== zone),
    'Put',
    1,
  );
  let [index, lastAtMs, gapMs] = [0, performance.now(), 0];
  const acknowledge = (): void => {
    gapMs = Math.max(gapMs, performance.now() - lastAtMs);
    lastAtMs = performance.now();
  };
  const timer = setInterval(() => caller.call(index++).then(acknowledge, () => {}), PROBE_EVERY_MS);
  try {
    // At a random point between two heartbeats.
    await sleep(BEFORE_MS + 100 * Math.random());
    gapMs = 0;
    process.kill(pid, signal);
    await sleep(AFTER_MS);
    acknowledge();
    return gapMs;
  } finally {
    clearInterval(timer);
    caller.close();
  }
}

export async function measureFailover({ runs }: BenchOptions): Promise<void> {
  const gaps = new Samples<number>();
  // etcd's timeout is random, so this takes more runs than a rate does.
  for (let run = 1; run <= 2 * runs + 1; run++) {
    for (const [fault, signal] of Object.entries(FAULTS)) {
      for (const name of SYSTEMS) {
        const gapMs = await using(startSystem(name), async (system) => {
          await loadOf(system.endpoints, 'Put', 16, 1000);
          return failoverGapMs(system, signal);
        });
        note(`run ${run}: ${name}, leader ${fault}: ${figure(gapMs)} ms`);
        gaps.add(`${name} ${fault}`, gapMs);
      }
    }
  }
  printTable('Longest time without an acknowledged write', [
    ['Leader', 'etcd ms', 'Synod ms', 'Ratio'],
    ...Object.keys(FAULTS).map((fault) => {
      const [etcd, synod] = [gaps.of(`etcd ${fault}`), gaps.of(`Synod ${fault}`)];
      return [fault, spread(etcd), spread(synod), median(synod) / median(etcd)];
    }),
  ]);
}
