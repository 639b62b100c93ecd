import type { Membership } from '../paxos/types.js';
import type { Mark } from './messages.js';

/** Several times the disks of the largest cluster. */
const MAX_MARKS = 64;

/** Remembers how far each acceptor's disk has come, in order to show that to the acceptor on the next stream. */
export class Witness {
  /** Rises whenever there is something new to store. */
  changes = 0;
  /** By disk, the longest unchanged first. */
  private readonly latest = new Map<string, Mark>();

  get marks(): Mark[] {
    return [...this.latest.values()];
  }

  marksOf({ members }: Membership): Mark[] {
    return members.flatMap(({ diskId }) => this.latest.get(diskId) ?? []);
  }

  see(mark: Mark | undefined): void {
    if (!mark || mark.commit <= (this.latest.get(mark.diskId)?.commit ?? 0)) return;
    this.changes++;
    this.latest.delete(mark.diskId);
    this.latest.set(mark.diskId, mark);
    if (this.latest.size > MAX_MARKS) this.latest.delete(this.latest.keys().next().value as string);
  }
}
