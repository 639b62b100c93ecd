import type { BreakHistory } from '../../../../generated/public/synod/v1/BreakHistory.js';
import { commandCodec } from '../../../../lib/public/commands.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';

// After a restore or a recovery nobody knows which revisions the lost history gave out. So the revision jumps to a
// count of microseconds: no cluster makes a revision in each, so the count is above all that came before, whichever
// backup is restored and however often. These numbers are part of the replicated state's definition.

export const BREAK_LEVEL = 2;
/** The count begins with the year 2020. */
const ORIGIN_MS = 1_577_836_800_000;
/** A clock is believed from 2025 until 2160, and so the count stays below half of 2^53. */
const EARLIEST_MS = 1_735_689_600_000;
const LATEST_MS = 5_995_814_400_000;
/** When the clock is of no use, the revision jumps by one to two times this. */
const BLIND_JUMP = 1e12;
const MAX_REVISION = 2 ** 53 - 2 ** 50;

export function breakAt(wallClockMs: number): BreakHistory {
  return { unix_ms: Math.max(0, Math.floor(wallClockMs)) };
}

/** The encoded command that breaks the history. It needs feature level 2. */
export function breakCommand(wallClockMs: number): Buffer {
  return commandCodec.encode({ break_history: breakAt(wallClockMs) });
}

export function revisionAfterBreak(revision: number, unixMs: number): number {
  const byClock = (unixMs - ORIGIN_MS) * 1000;
  // No least distance here: with one, two restores of a backup that was taken soon after a break would jump alike.
  if (unixMs >= EARLIEST_MS && unixMs < LATEST_MS && byClock > revision + 1) return byClock;
  const blind = revision + BLIND_JUMP + (unixMs % (BLIND_JUMP / 1000)) * 1000;
  if (blind <= MAX_REVISION) return blind;
  throw new RpcError(
    Code.FAILED_PRECONDITION,
    `the revision ${revision} is too high to jump: restore with --keep-revision`,
  );
}
