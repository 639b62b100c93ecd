import { firstIndex } from '../search.js';
import type { Version, VersionTable } from './version.js';

/** Every change from the compacted revision on, in the order made. */
export class History {
  /** Ids of versions. Those before `start` are pruned. */
  private changes: number[] = [];
  /** For each change, the bytes that compacting up to and including it frees, counted from an arbitrary origin. */
  private freed: number[] = [];
  private start = 0;
  /** The changes before this index have let go of the versions that they replaced. */
  private unlinked = 0;
  private totalFreed = 0;
  private compactedFreed = 0;
  /** -1 before the first compaction, as in etcd. */
  compacted = -1;
  /** What `compacted` was at the last pruning. From here on nothing has been freed yet. */
  intactFrom = -1;

  constructor(private readonly versions: VersionTable) {}

  /** For a history that is about to be loaded or copied, and so never had the changes before `compacted`. */
  beginAt(compacted: number): void {
    this.compacted = compacted;
    this.intactFrom = compacted;
  }

  /**
   * What replaced versions and deletions count against the quota. It follows from the log alone, and not from how far
   * this learner has got with pruning.
   */
  get bytes(): number {
    return this.totalFreed - this.compactedFreed;
  }

  get length(): number {
    return this.changes.length - this.start;
  }

  get lastRevision(): number {
    return this.length > 0 ? this.revisionAt(this.changes.length - 1) : 0;
  }

  push(change: Version): void {
    if (change.modRevision > this.compacted) {
      const { older } = change;
      if (older?.deleted === false) this.totalFreed += older.cost;
      if (change.deleted) this.totalFreed += change.cost;
    }
    this.changes.push(change.id);
    this.freed.push(this.totalFreed);
  }

  compact(revision: number): void {
    this.compacted = revision;
    const end = this.indexOf(revision + 1);
    if (end > this.start) this.compactedFreed = this.freed[end - 1] as number;
  }

  /** The changes of whole revisions from `revision` on. It stops at the first end of a revision after `atLeast`. */
  from(revision: number, atLeast: number): Version[] {
    const first = this.indexOf(revision);
    const end = this.indexOf(this.revisionAt(first + Math.max(atLeast, 1) - 1) + 1);
    return this.changes.slice(first, end).map((id) => this.versions.get(id));
  }

  countFrom(revision: number): number {
    return this.changes.length - this.indexOf(revision);
  }

  get needsPruning(): boolean {
    return this.revisionAt(this.unlinked) <= this.compacted || this.revisionAt(this.start) < this.compacted;
  }

  /**
   * Hands `drop` what compaction made unreachable, oldest first, looking at no more than `budget` changes.
   * The changes of the compacted revision itself stay, because a watch may start there.
   */
  prune(budget: number, drop: (version: Version) => void): void {
    this.intactFrom = this.compacted;
    let left = budget;
    for (; left > 0 && this.revisionAt(this.start) < this.compacted; left--) {
      const change = this.at(this.start++);
      this.unlink(change, drop);
      if (change.deleted && change.until === 0) drop(change);
    }
    this.unlinked = Math.max(this.unlinked, this.start);
    for (; left > 0 && this.revisionAt(this.unlinked) <= this.compacted; left--) {
      this.unlink(this.at(this.unlinked++), drop);
    }
    if (this.start > this.changes.length / 2) {
      this.changes = this.changes.slice(this.start);
      this.freed = this.freed.slice(this.start);
      this.unlinked -= this.start;
      this.start = 0;
    }
  }

  private unlink(change: Version, drop: (version: Version) => void): void {
    const { older } = change;
    if (older === undefined || older.modRevision >= this.compacted) return;
    drop(older);
    change.older = undefined;
  }

  private at(index: number): Version {
    return this.versions.get(this.changes[index] as number);
  }

  private revisionAt(index: number): number {
    return index < this.changes.length ? this.at(index).modRevision : Number.POSITIVE_INFINITY;
  }

  private indexOf(revision: number): number {
    return firstIndex(this.start, this.changes.length, (index) => this.revisionAt(index) >= revision);
  }
}
