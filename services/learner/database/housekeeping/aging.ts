import { DEFAULT_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { messageOf } from '../../../../lib/runtime/rpc-error.js';
import { cohortMs } from '../logs/ages.js';
import type { View } from '../view.js';
import { type Chore, type CommandLog, runChore } from './proposals.js';

/** Between two reports on one log. What has passed since the last one is forgotten if all learners restart. */
const REPORT_MS = { least: 500, most: 300_000 };
const CHECK_MS = 1000;
/** Trimming a log may read from the disk, and every write waits behind the command. */
const LOGS_PER_COMMAND = 256;

/** When this learner saw that a log had aged in `slot`. */
interface Sighting {
  slot: number;
  atMs: number;
  dueMs: number;
}

/** Tells the logs that have entries and a limit on their age how much time has passed. It is idle without any. */
export function ageLogs(view: View, log: CommandLog): void {
  const { host } = view;
  const seen = new Map<string, Sighting>();
  let isScheduled = false;

  const look = (names: string[]): void => {
    for (const name of names) {
      const found = view.contents.logs.get(name);
      const ages = found?.bytes ? found.record.ages : undefined;
      if (seen.get(name)?.slot !== ages?.slot) seen.delete(name);
      if (ages === undefined) continue;
      const atMs = seen.get(name)?.atMs ?? host.now();
      const pauseMs = Math.min(Math.max(cohortMs(ages), REPORT_MS.least), REPORT_MS.most);
      seen.set(name, { slot: ages.slot, atMs, dueMs: atMs + pauseMs });
    }
    schedule();
  };
  const lookAtAll = (): void => {
    const { logs } = view.contents;
    seen.clear();
    look(logs.from('', logs.size).flatMap(({ record }) => (record.ages ? record.name : [])));
  };
  const schedule = (): void => {
    if (isScheduled || seen.size === 0) return;
    isScheduled = true;
    host.within(CHECK_MS, () => runChore(view, log, { chore: report(), timeoutMs: DEFAULT_TIMEOUT_MS }, finish));
  };
  const finish = (error?: unknown): void => {
    if (error !== undefined) host.log.debug({ reason: messageOf(error) }, 'did not age the logs');
    isScheduled = false;
    schedule();
  };
  function* report(): Chore {
    if (!log.caughtUp || !log.hasLeader || view.restoring) return;
    const checkedAtMs = host.now();
    const due: string[] = [];
    for (const [name, { dueMs }] of seen) if (dueMs <= checkedAtMs) due.push(name);
    for (let at = 0; at < due.length; at += LOGS_PER_COMMAND) {
      const logs = due.slice(at, at + LOGS_PER_COMMAND).flatMap((name) => {
        const sighting = seen.get(name);
        // Another learner may have been quicker.
        if (sighting === undefined || sighting.dueMs > checkedAtMs) return [];
        return { name, aged_slot: sighting.slot, elapsed_ms: Math.floor(host.now() - sighting.atMs) };
      });
      if (logs.length > 0) yield [{ age_logs: { logs } }];
    }
  }

  view.on('logs', look).on('replaced', lookAtAll);
  lookAtAll();
}
