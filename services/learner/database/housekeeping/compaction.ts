import { DEFAULT_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { messageOf } from '../../../../lib/runtime/rpc-error.js';
import type { View } from '../view.js';
import { type Chore, type CommandLog, runChore } from './proposals.js';

/** History may grow this much past its limit, so that not every write is followed by a compaction. */
const OVERSHOOT = 1.1;
const RETRY_MS = 100;

/** Keeps the history of the keys within `--history-revisions`, and out of the way of the quota. */
export function compactAutomatically(view: View, log: CommandLog): void {
  const { host, settings } = view;
  if (settings.historyRevisions === 0) return;
  let busy = false;
  const check = (): void => {
    if (busy || compactionTarget(view) === undefined) return;
    busy = true;
    // Not from inside the slot that is being applied.
    host.after(0, attempt);
  };
  const again = (): void => {
    busy = false;
    check();
  };
  const finish = (error?: unknown): void => {
    // Mostly, another learner was quicker.
    if (error !== undefined) host.log.debug({ reason: messageOf(error) }, 'did not compact');
    host.after(error === undefined ? 0 : RETRY_MS, again);
  };
  const attempt = (): void => {
    if (log.caughtUp) runChore(view, log, { chore: compact(view), timeoutMs: DEFAULT_TIMEOUT_MS }, finish);
    else host.after(RETRY_MS, again);
  };
  view.on('keys', check).on('replaced', check);
  check();
}

function* compact(view: View): Chore {
  const revision = compactionTarget(view);
  if (revision !== undefined) yield [{ compact: { revision } }];
}

/** The revision to compact at, if it is time. */
function compactionTarget({ contents, control, restoring, settings }: View): number | undefined {
  if (restoring) return undefined;
  const keep = settings.historyRevisions;
  const { revision, history, gaps } = contents.keys;
  const kept = gaps.writesBetween(Math.max(history.compacted, 1), revision);
  if (kept > keep * OVERSHOOT) return gaps.before(revision, keep);
  // Large values would fill the quota long before that. History gets half of the room that live keys leave.
  const room = control.keyQuotaBytes - (contents.keyBytes - history.bytes);
  return history.bytes > Math.max(room / 2, 0) ? gaps.before(revision, Math.floor(kept / 2)) : undefined;
}
