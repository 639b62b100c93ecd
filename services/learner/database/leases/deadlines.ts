import { createRequire } from 'node:module';
import type sortedBtree from 'sorted-btree';
import type { Lease } from './leases.js';

/** Required and not imported, because Node and vitest disagree on what its default export is. */
const { default: BTree }: typeof sortedBtree = createRequire(import.meta.url)('sorted-btree');

/** A lease that is let off again gets half of what it had left, less this. */
const REPEAT_COST_MS = 500;

/** When a lease runs out on this learner's monotonic clock, unless it is renewed after `renewedSlot`. */
export interface Deadline {
  readonly id: bigint;
  readonly renewedSlot: number;
  readonly ttlMs: number;
  readonly atMs: number;
  /** The most, and the latest, that it has been left after an outage since that renewal. */
  readonly grace?: { mostMs: number; lastMs: number } | undefined;
}

/** A time in which holders may have been unable to renew, and what they deserve for it. */
export interface Outage {
  fromMs: number;
  toMs: number;
  graceMs: number;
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

  /** It stays good while they change. */
  ids(): IterableIterator<bigint> {
    return this.byId.keys();
  }

  /** Follows the state: `lease` is what it now holds under `id`. */
  update(id: bigint, lease: Lease | undefined, nowMs: number): void {
    const known = this.byId.get(id);
    if (known?.renewedSlot === lease?.renewedSlot) return;
    if (known !== undefined) this.byTime.delete(known);
    if (lease === undefined) {
      this.byId.delete(id);
      return;
    }
    const ttlMs = lease.ttlSeconds * 1000;
    this.insert({ id, renewedSlot: lease.renewedSlot, ttlMs, atMs: nowMs + ttlMs });
  }

  /** The earliest of those that run out by `untilMs`. */
  due(untilMs: number, limit: number): Deadline[] {
    const found: Deadline[] = [];
    for (const deadline of this.byTime.keys()) {
      if (deadline.atMs > untilMs || found.length >= limit) break;
      found.push(deadline);
    }
    return found;
  }

  /**
   * Leaves a lease the outage's grace, or its whole time to live if that is less. Until it is renewed, it gets that
   * again only for a much longer outage, and otherwise less each time: so no run of outages keeps it alive.
   */
  excuse(id: bigint, { fromMs, toMs, graceMs }: Outage): void {
    const deadline = this.byId.get(id);
    if (deadline === undefined) return;
    const { atMs, ttlMs, grace } = deadline;
    const fullMs = Math.min(graceMs, ttlMs);
    const isFull = grace === undefined || fullMs > 2 * grace.mostMs;
    const lastMs = isFull ? fullMs : Math.min(fullMs, Math.min(atMs - fromMs, grace.lastMs) / 2 - REPEAT_COST_MS);
    if (lastMs <= 0 || toMs + lastMs <= atMs) return;
    this.move(deadline, toMs + lastMs, { mostMs: isFull ? fullMs : grace.mostMs, lastMs });
  }

  /** Takes the word of a learner that saw the same renewal earlier. */
  shorten(id: bigint, renewedSlot: number, atMs: number): void {
    const deadline = this.byId.get(id);
    if (deadline?.renewedSlot === renewedSlot && atMs < deadline.atMs) this.move(deadline, atMs);
  }

  private move(deadline: Deadline, atMs: number, grace = deadline.grace): void {
    this.byTime.delete(deadline);
    this.insert({ ...deadline, atMs, grace });
  }

  private insert(deadline: Deadline): void {
    this.byId.set(deadline.id, deadline);
    this.byTime.set(deadline, undefined);
  }
}
