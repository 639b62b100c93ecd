import type { Mark } from './messages.js';

/** Twice the disks of the largest cluster. */
const MAX_DISKS = 32;
const MAX_RUNS_EACH = 4;

/** Remembers how far each acceptor's disk has come, in order to show that to the acceptor. */
export class Witness {
  /** Rises whenever there is something new to store. */
  changes = 0;
  /**
   * By disk, a mark for each run; in both, the longest unchanged comes first. A later run's mark does not replace an
   * earlier one's: it may have come through a peer, from a disk that was rolled back in between.
   */
  private readonly disks = new Map<string, Mark[]>();

  get marks(): Mark[] {
    return [...this.disks.values()].flat();
  }

  marksOf(diskId: string | undefined): Mark[] {
    return this.disks.get(diskId ?? '') ?? [];
  }

  see(mark: Mark | undefined): void {
    if (!mark) return;
    const known = this.marksOf(mark.diskId);
    if (known.some(({ runId, commit }) => runId === mark.runId && commit >= mark.commit)) return;
    this.changes++;
    this.disks.delete(mark.diskId);
    this.disks.set(mark.diskId, [...known.filter(({ runId }) => runId !== mark.runId), mark].slice(-MAX_RUNS_EACH));
    if (this.disks.size > MAX_DISKS) this.disks.delete(this.disks.keys().next().value as string);
  }
}
