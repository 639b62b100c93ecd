import { firstIndex } from '../search.js';
import type { Version, VersionTable } from './version.js';

const BLOCK_CHANGES = 4096;
/** A hold stops counting once this much has been replaced or deleted since it began. */
const MAX_HELD_BYTES = 256 * 1024 * 1024;

/** Blocks, because one array of millions would be copied whenever it grows. */
class Block {
  readonly ids = new Int32Array(BLOCK_CHANGES);
  /** For each change, the bytes that compacting up to and including it frees, counted from an arbitrary origin. */
  readonly freed = new Float64Array(BLOCK_CHANGES);
}

/** Every change from the compacted revision on, in the order made. Each has a position, which never changes. */
export class History {
  private readonly blocks: Block[] = [];
  private droppedBlocks = 0;
  /** The changes before this position are pruned. */
  private start = 0;
  /** The changes before this position have let go of the versions that they replaced. */
  private unlinked = 0;
  /** The position after the last change of the last finished revision. */
  end = 0;
  /** So many changes follow `end`. They belong to the write in progress. */
  staged = 0;
  private totalFreed = 0;
  private stagedFreed = 0;
  private compactedFreed = 0;
  private readonly holds = new Set<{ revision: number; freed: number }>();
  /** -1 before the first compaction, as in etcd. */
  compacted = -1;
  /** How far the last pruning was allowed to go. From here on nothing has been freed yet. */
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
    return this.end - this.start;
  }

  get lastRevision(): number {
    return this.length > 0 ? this.revisionAt(this.end - 1) : 0;
  }

  /** `replacedCost` is that of the put that it replaces, if any. */
  stage(change: Version, replacedCost: number): void {
    if (change.modRevision > this.compacted) this.stagedFreed += replacedCost + (change.deleted ? change.cost : 0);
    const position = this.end + this.staged++;
    if (position % BLOCK_CHANGES === 0 && this.blockAt(position) === undefined) this.blocks.push(new Block());
    const block = this.blockAt(position);
    block.ids[position % BLOCK_CHANGES] = change.id;
    block.freed[position % BLOCK_CHANGES] = this.totalFreed + this.stagedFreed;
    change.order = position;
  }

  commit(): void {
    this.end += this.staged;
    this.totalFreed += this.stagedFreed;
    this.staged = this.stagedFreed = 0;
  }

  /** Takes back the last staged change. Go on until none is left. */
  unstage(): Version {
    this.stagedFreed = 0;
    return this.at(this.end + --this.staged);
  }

  compact(revision: number): void {
    this.compacted = revision;
    const last = this.positionOf(revision + 1) - 1;
    if (last >= this.start) this.compactedFreed = this.blockAt(last).freed[last % BLOCK_CHANGES] as number;
  }

  at(position: number): Version {
    return this.versions.get(this.blockAt(position).ids[position % BLOCK_CHANGES] as number);
  }

  /** Of the first change at or after `revision`; `end` if there is none. */
  positionOf(revision: number): number {
    return firstIndex(this.start, this.end, (position) => this.revisionAt(position) >= revision);
  }

  /** The position of a change that is not pruned. */
  placeOf(change: Version): number {
    return this.start + ((change.order - this.start) >>> 0);
  }

  /** Until it is released, pruning stops at `revision`. A slow holder can lose its hold, so check `intactFrom`. */
  hold(revision: number): () => void {
    const { holds } = this;
    const hold = { revision, freed: this.totalFreed + this.stagedFreed };
    holds.add(hold);
    return () => void holds.delete(hold);
  }

  get needsPruning(): boolean {
    const bound = this.pruningBound();
    return this.revisionAt(this.unlinked) <= bound || this.revisionAt(this.start) < bound;
  }

  /**
   * Hands `drop` what compaction made unreachable, oldest first, looking at no more than `budget` changes.
   * The changes of the compacted revision itself stay, because a watch may start there.
   */
  prune(budget: number, drop: (version: Version) => void): void {
    const bound = this.pruningBound();
    this.intactFrom = bound;
    let left = budget;
    for (; left > 0 && this.revisionAt(this.start) < bound; left--) {
      const change = this.at(this.start++);
      this.unlink(change, drop);
      if (change.deleted && change.until === 0) drop(change);
    }
    this.unlinked = Math.max(this.unlinked, this.start);
    for (; left > 0 && this.revisionAt(this.unlinked) <= bound; left--) {
      this.unlink(this.at(this.unlinked++), drop);
    }
    for (; (this.droppedBlocks + 1) * BLOCK_CHANGES <= this.start; this.droppedBlocks++) this.blocks.shift();
  }

  private pruningBound(): number {
    let bound = this.compacted;
    for (const { revision, freed } of this.holds) {
      if (revision >= this.intactFrom && this.totalFreed - freed <= MAX_HELD_BYTES) bound = Math.min(bound, revision);
    }
    return bound;
  }

  private unlink(change: Version, drop: (version: Version) => void): void {
    const { older } = change;
    if (older === undefined || older.modRevision >= this.intactFrom) return;
    drop(older);
    change.older = undefined;
  }

  private blockAt(position: number): Block {
    return this.blocks[Math.floor(position / BLOCK_CHANGES) - this.droppedBlocks] as Block;
  }

  private revisionAt(position: number): number {
    return position < this.end ? this.at(position).modRevision : Number.POSITIVE_INFINITY;
  }
}
