import { type Pace, RECORD_UNITS, type Work } from '../../core/work.js';
import type { Disk } from '../disk/disk.js';
import { Records } from '../disk/records.js';

/** What a lease counts against the keys' quota. */
export const LEASE_BYTES = 512;

/** A lease has no clock. A learner that finds it overdue proposes to expire it, naming `renewedSlot`. */
export interface Lease {
  readonly id: bigint;
  readonly ttlSeconds: number;
  /** The slot of the grant or of the last renewal. A renewal makes a new object, so a copy can keep the old. */
  readonly renewedSlot: number;
  /** No part of the state: it is 0 or a later slot for a lease that came from the disk or from a copy. */
  readonly grantedSlot: number;
  /** With one character for each byte. `onAttach` must be told of each that joins: verdicts on rights rest on it. */
  readonly keys: Set<string> & { onAttach?: (key: string) => void };
}

export class Leases {
  private readonly byId = new Map<bigint, Lease>();
  private readonly unsaved = new Set<bigint>();
  private readonly records: Records;
  /** Granted, renewed or ended since `takeChanged`. */
  private changed: bigint[] = [];
  /** Encoded `LeaseTimes` since `takeTimes`. They are for the learners' clocks, and no part of the state. */
  private readonly times: Buffer[] = [];

  constructor(disk: Disk) {
    this.records = new Records(disk, 'lease');
  }

  get size(): number {
    return this.byId.size;
  }

  get bytes(): number {
    return this.byId.size * LEASE_BYTES;
  }

  get unsavedRows(): number {
    return this.unsaved.size;
  }

  get(id: bigint): Lease | undefined {
    return this.byId.get(id);
  }

  values(): IterableIterator<Lease> {
    return this.byId.values();
  }

  grant(id: bigint, ttlSeconds: number, slot: number): void {
    this.byId.set(id, { id, ttlSeconds, renewedSlot: slot, grantedSlot: slot, keys: new Set() });
    this.touch(id);
  }

  renew(lease: Lease, slot: number): void {
    this.byId.set(lease.id, { ...lease, renewedSlot: slot });
    this.touch(lease.id);
  }

  remove(id: bigint): void {
    this.byId.delete(id);
    this.touch(id);
  }

  /** Either lease may be 0, or gone: old versions of a key name leases that have ended. */
  moveKey(key: string, from: bigint, to: bigint): void {
    this.byId.get(from)?.keys.delete(key);
    const lease = this.byId.get(to);
    lease?.keys.add(key);
    lease?.keys.onAttach?.(key);
  }

  takeChanged(): bigint[] {
    const { changed } = this;
    this.changed = [];
    return changed;
  }

  overhear(times: Buffer): void {
    this.times.push(times);
  }

  takeTimes(): Buffer[] {
    return this.times.splice(0);
  }

  *load(count: number, pace: Pace): Work {
    for (const [name, data] of this.records.load(count)) {
      const { ttlSeconds, renewedSlot } = JSON.parse(data.toString()) as Lease;
      const id = BigInt(name);
      this.byId.set(id, { id, ttlSeconds, renewedSlot, grantedSlot: 0, keys: new Set() });
      if (pace.spend(RECORD_UNITS)) yield;
    }
  }

  save(): void {
    for (const id of this.unsaved) {
      const lease = this.byId.get(id);
      this.records.setJson(String(id), lease && { ttlSeconds: lease.ttlSeconds, renewedSlot: lease.renewedSlot });
    }
  }

  saved(): void {
    this.unsaved.clear();
  }

  private touch(id: bigint): void {
    this.unsaved.add(id);
    this.changed.push(id);
  }
}
