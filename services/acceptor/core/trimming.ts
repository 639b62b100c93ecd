import type { MessageOf } from '../../../lib/peer/messages.js';
import type { AcceptorDisk } from './disk.js';
import type { LogVoter } from './log-voter.js';

export interface Retention {
  /** Kept although every live learner has it, so that one that was briefly away needs no snapshot. */
  retainBytes: number;
  /** Kept for a live learner that lags or is loading a snapshot. */
  retainForLaggardsBytes: number;
}

/** One heartbeat drops no more than this, so that a backlog does not stall the votes. */
const TRIM_STEP_BYTES = 16 * 1024 * 1024;

/** Drops old votes that enough learners hold. Returns the last slot dropped, if any. */
export function trim(
  log: LogVoter,
  disk: AcceptorDisk,
  { held, heldByAll }: MessageOf<'heartbeat'>,
  retention: Retention,
): number | undefined {
  // What is kept only for convenience gives way to a small disk.
  const capacityBytes = disk.voteBytes + Math.max(0, disk.space.roomBytes);
  const retainBytes = Math.min(retention.retainBytes, capacityBytes / 4);
  const retainForLaggardsBytes = Math.min(retention.retainForLaggardsBytes, capacityBytes / 2);
  const excessBytes = disk.voteBytes - retainBytes;
  // Waiting for an eighth more makes the steps few and large.
  if (excessBytes <= retainBytes / 8) return undefined;
  const spared = disk.voteBytes > retainForLaggardsBytes ? held : heldByAll;
  const through = Math.min(
    held,
    spared,
    log.state.settled,
    disk.slotAfterBytes(Math.min(excessBytes, TRIM_STEP_BYTES)),
  );
  if (through <= log.state.trimmed) return undefined;
  disk.dropVotes(0, through);
  log.save({ trimmed: through });
  return through;
}
