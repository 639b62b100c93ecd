import { DEFAULT_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { messageOf } from '../../../../lib/runtime/rpc-error.js';
import type { ClientContext } from '../../api/port/context.js';
import type { LearnerState } from '../database.js';

/** History may grow this much past its limit, so that not every write is followed by a compaction. */
const OVERSHOOT = 1.1;
const RETRY_MS = 100;

/** Keeps the history of the keys within `--history-revisions`, and out of the way of the quota. */
export function compactAutomatically({ replica, state, settings, commands, log, closing }: ClientContext): void {
  if (settings.historyRevisions === 0) return;
  let busy = false;
  const check = (): void => {
    if (busy || closing.aborted || compactionTarget(state, settings.historyRevisions) === undefined) return;
    busy = true;
    // Not from inside the slot that is being applied.
    setImmediate(async () => {
      const again = (): void => {
        busy = false;
        check();
      };
      if (await compact()) again();
      else setTimeout(again, RETRY_MS).unref();
    });
  };
  const compact = async (): Promise<boolean> => {
    const revision = compactionTarget(state, settings.historyRevisions);
    if (revision === undefined || !replica.caughtUp || closing.aborted) return false;
    try {
      await commands.propose({ compact: { revision } }, DEFAULT_TIMEOUT_MS);
      return true;
    } catch (error) {
      // Mostly, another learner was quicker.
      log.debug({ revision, reason: messageOf(error) }, 'did not compact');
      return false;
    }
  };
  state.on('keys', check).on('replaced', check);
  closing.addEventListener('abort', () => state.off('keys', check).off('replaced', check));
  check();
}

/** The revision to compact at, if it is time. */
function compactionTarget({ contents, control, restoring }: LearnerState, keep: number): number | undefined {
  if (restoring) return undefined;
  const { revision, history } = contents.keys;
  const kept = revision - Math.max(history.compacted, 1);
  if (kept > keep * OVERSHOOT) return revision - keep;
  // Large values would fill the quota long before that. History gets half of the room that live keys leave.
  const room = control.keyQuotaBytes - (contents.keyBytes - history.bytes);
  return history.bytes > Math.max(room / 2, 0) ? revision - Math.floor(kept / 2) : undefined;
}
