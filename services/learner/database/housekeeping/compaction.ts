import { DEFAULT_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { messageOf } from '../../../../lib/runtime/rpc-error.js';
import type { View } from '../view.js';
import { CompactingClients } from './compacting-clients.js';
import { type Chore, type CommandLog, runChore } from './proposals.js';

/** History may grow this much past its limit, so that not every write is followed by a compaction. */
const OVERSHOOT = 1.1;
const RETRY_MS = 100;
/** What `auto` keeps while no client compacts. */
const AUTO_REVISIONS = 100_000;
/** The share of the room that live keys leave which history may take: as a rule, and while clients compact. */
const HISTORY_SHARE = { usual: 0.5, lastResort: 0.9 };

/** Keeps the history of the keys within `--history-revisions`, and out of the way of the quota. */
export function compactAutomatically(view: View, log: CommandLog): void {
  const { host, settings } = view;
  if (settings.historyRevisions === 0) return;
  const clients = new CompactingClients(view);
  let busy = false;
  const check = (): void => {
    if (busy || compactionTarget(view, clients) === undefined) return;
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
    if (log.caughtUp) runChore(view, log, { chore: compact(view, clients), timeoutMs: DEFAULT_TIMEOUT_MS }, finish);
    else host.after(RETRY_MS, again);
  };
  view.on('keys', check).on('replaced', check);
  check();
}

function* compact(view: View, clients: CompactingClients): Chore {
  const revision = compactionTarget(view, clients);
  if (revision === undefined) return;
  yield [view.control.level === undefined ? { compact: { revision } } : { compact_history: { revision } }];
}

/** The revision to compact at, if it is time. */
function compactionTarget(view: View, clients: CompactingClients): number | undefined {
  const { contents, control, restoring, settings } = view;
  if (restoring) return undefined;
  const keep = settings.historyRevisions === 'auto' ? AUTO_REVISIONS : settings.historyRevisions;
  const { revision, history, gaps } = contents.keys;
  const kept = gaps.writesBetween(Math.max(history.compacted, 1), revision);
  const isLong = kept > keep * OVERSHOOT;
  // Large values would fill the quota long before that.
  const room = Math.max(0, control.keyQuotaBytes - (contents.keyBytes - history.bytes));
  if (!isLong && history.bytes <= room * HISTORY_SHARE.usual) return undefined;
  const halved = gaps.before(revision, Math.floor(kept / 2));
  if (settings.historyRevisions === 'auto' && clients.areActive()) {
    return history.bytes > room * HISTORY_SHARE.lastResort ? halved : undefined;
  }
  return isLong ? gaps.before(revision, keep) : halved;
}
