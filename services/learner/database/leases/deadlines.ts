import { createRequire } from 'node:module';
import type sortedBtree from 'sorted-btree';
import type { Lease } from './leases.js';

/** Required and not imported, because Node and vitest disagree on what its default export is. */
const { default: BTree }: typeof sortedBtree = createRequire(import.meta.url)('sorted-btree');

/** When a lease runs out on this learner's monotonic clock, unless it is renewed after `renewedSlot`. */
export interface Deadline {
  readonly id: bigint;
  readonly renewedSlot: number;
  readonly ttlMs: number;
  readonly atMs: number;
}

/**
 * A deadline for each lease, counted from when this learner applied its last renewal. That is after its holder asked
 * for it, so no deadline here is earlier than the one that the holder relies on.
 */
export class Deadlines {
  private readonly byId = new Map<bigint, Deadline>();
  private readonly byTime = new BTree<Deadline, undefined>(undefined, (a, b) => a.atMs - b.atMs || Number(a.id - b.id));

  get size(): number {
    return this.byId.size;
  }

  get(id: bigint): Deadline | undefined {
    return this.byId.get(id);
  }

  all(): Deadline[] {
    return [...this.byId.values()];
  }

  /** Follows the state: `lease` is what it now holds under `id`. */
  update(id: bigint, lease: Lease | undefined, nowMs: number): void {
    const known = this.byId.get(id);
    if (known?.renewedSlot === lease?.renewedSlot) return;
    if (known !== undefined) this.byTime.delete(known);
    this.byId.delete(id);
    if (lease === undefined) return;
    const ttlMs = lease.ttlSeconds * 1000;
    this.insert({ id, renewedSlot: lease.renewedSlot, ttlMs, atMs: nowMs + ttlMs });
  }

  /** The earliest of those that run out by `untilMs`. */
  due(untilMs: number, limit = Number.POSITIVE_INFINITY): Deadline[] {
    const found: Deadline[] = [];
    for (const deadline of this.byTime.keys()) {
      if (deadline.atMs > untilMs || found.length >= limit) break;
      found.push(deadline);
    }
    return found;
  }

  /** Leaves every lease at least `graceMs`, or its whole time to live if that is less. */
  extend(nowMs: number, graceMs: number): void {
    for (const deadline of this.due(nowMs + graceMs)) {
      this.move(deadline, Math.max(deadline.atMs, nowMs + Math.min(graceMs, deadline.ttlMs)));
    }
  }

  /** Takes the word of a learner that saw the same renewal earlier. */
  shorten(id: bigint, renewedSlot: number, atMs: number): void {
    const deadline = this.byId.get(id);
    if (deadline?.renewedSlot === renewedSlot && atMs < deadline.atMs) this.move(deadline, atMs);
  }

  private move(deadline: Deadline, atMs: number): void {
    this.byTime.delete(deadline);
    this.insert({ ...deadline, atMs });
  }

  private insert(deadline: Deadline): void {
    this.byId.set(deadline.id, deadline);
    this.byTime.set(deadline, undefined);
  }
}
