import type { Mark } from '../../../lib/peer/messages.js';
import type { AcceptorDisk } from './disk.js';
import type { LogVoter } from './log-voter.js';

const MAX_RUNS = 16;

/**
 * The past of one disk: its commits are numbered, and each run of the acceptor notes where its own begin. A copy that
 * is put back lacks the later commits, or has made others under their numbers, in a run with another id.
 */
export class Lineage {
  private isNoted = false;

  constructor(
    private readonly log: LogVoter,
    private readonly disk: AcceptorDisk,
    private readonly runId: number,
  ) {}

  /** Syncs the disk, and gives the point that it has reached. */
  sync(): Mark {
    const { log, disk } = this;
    if (disk.isDirty && !this.isNoted) {
      log.save({ runs: [...log.state.runs, { id: this.runId, firstCommit: disk.commits + 1 }].slice(-MAX_RUNS) });
      this.isNoted = true;
    }
    disk.sync();
    return { diskId: log.state.diskId, runId: log.state.runs.at(-1)?.id ?? 0, commit: disk.commits };
  }

  /** Whether the mark is of this disk, and from a past that the disk does not have. */
  lacks({ diskId, runId, commit }: Mark): boolean {
    const { runs } = this.log.state;
    if (diskId !== this.log.state.diskId) return false;
    const at = runs.findIndex(({ id }) => id === runId);
    if (at >= 0) return commit >= (runs[at + 1]?.firstCommit ?? this.disk.commits + 1);
    const isForgotten = runs.length === MAX_RUNS && runs.every(({ firstCommit }) => commit < firstCommit);
    return !isForgotten;
  }
}
