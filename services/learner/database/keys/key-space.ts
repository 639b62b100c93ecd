import { crc32 } from 'node:zlib';
import { etcdError } from '../../../../lib/public/errors.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { type Pace, unitsFor, type Work } from '../../core/work.js';
import type { Disk } from '../disk/disk.js';
import type { PageSpan } from '../disk/page-rows.js';
import { Pages } from '../disk/pages.js';
import type { Leases } from '../leases/leases.js';
import { type Gap, Gaps } from './gaps.js';
import { History } from './history.js';
import { KeyIndex } from './key-index.js';
import { Ranking } from './ranking.js';
import { isDeletion, NO_BYTES, type Version, VersionTable, valueIn } from './version.js';

/** What a deletion takes in the pages besides its key, at most. */
const DELETION_BYTES = 36;
const DELETION_UNITS = 4;
/** About what a version takes in memory, besides its key. */
const MEMORY_BYTES = 128;

export interface StoredKeys {
  revision: number;
  compacted: number;
  /** Absent while the history has never broken. */
  gaps?: readonly Gap[];
  pages: PageSpan;
}

/** About the keys that exist. */
interface Totals {
  keys: number;
  /** Against the quota. */
  cost: number;
  keyBytes: number;
}

/**
 * The keys with their history. A write is staged in the index and the pages under the next revision, at which nobody
 * else reads. So it may take many turns, and `commit` shows all of it at once.
 */
export class KeySpace {
  readonly versions = new VersionTable();
  readonly index = new KeyIndex(this.versions);
  readonly history = new History(this.versions);
  readonly gaps: Gaps;
  readonly pages: Pages<Version>;
  revision: number;
  private readonly encoded = new WireWriter(4096);
  /** A checksum of what is staged. */
  private written = 0;
  private readonly committed: Totals = { keys: 0, cost: 0, keyBytes: 0 };
  private readonly staged: Totals = { ...this.committed };

  constructor(
    disk: Disk,
    cacheBytes: number,
    stored: StoredKeys,
    private readonly leases: Leases,
  ) {
    this.revision = stored.revision;
    this.history.beginAt(stored.compacted);
    this.gaps = new Gaps(stored.gaps);
    this.pages = new Pages(disk, cacheBytes, stored.pages, (id) => this.versions.get(id));
  }

  /** Against the quota. */
  get bytes(): number {
    return this.committed.cost + this.history.bytes;
  }

  /** How many keys exist. */
  get size(): number {
    return this.committed.keys;
  }

  /** The room on the disk that deleting them all would take. */
  get deletionBytes(): number {
    return this.staged.keyBytes + this.staged.keys * DELETION_BYTES;
  }

  get memoryBytes(): number {
    return this.committed.keyBytes + this.versions.rows * MEMORY_BYTES;
  }

  get isWriting(): boolean {
    return this.history.staged > 0;
  }

  get(key: string): Version | undefined {
    return this.index.get(key, this.revision);
  }

  /** Keeps what can be read at `revision` and later, until the returned function is called: see `History.hold`. */
  hold(revision: number): () => void {
    return this.history.hold(revision);
  }

  /** The version as an encoded `mvccpb.KeyValue`. */
  keyValue(version: Version): Buffer {
    return this.pages.read(version);
  }

  value(version: Version): Buffer {
    return valueIn(this.keyValue(version));
  }

  /** Fails unless the store can be read at `revision`, where 0 or less means now. */
  checkRevision(revision: number, now: number = this.revision): void {
    if (revision <= 0) return;
    if (revision > now) throw etcdError('futureRevision');
    if (revision < this.history.compacted || this.gaps.around(revision)) throw etcdError('compacted');
  }

  /** Breaks the history. Call it while nothing is staged. */
  jumpTo(revision: number): void {
    this.gaps.add({ lastKept: this.revision, resumed: revision });
    this.revision = revision;
  }

  put(key: string, value: Buffer, lease: bigint): Version {
    const revision = this.revision + 1;
    const version = this.index.update(key, (head) => {
      const exists = head !== undefined && !head.deleted;
      const created = exists ? head.createRevision : revision;
      return follow(head, this.versions.add(key, created, revision, exists ? head.version + 1 : 1, lease));
    });
    return this.stage(version, value);
  }

  /** Deletes the key of which this is the newest version. Returns the units of work that it took. */
  delete({ key }: Version): number {
    const deletion = this.versions.add(key, 0, this.revision + 1, 0, 0n);
    this.index.update(key, (head) => follow(head, deletion));
    this.stage(deletion, NO_BYTES);
    return DELETION_UNITS + unitsFor(key.length);
  }

  /** Returns a checksum of what it stored. */
  commit(): number {
    if (!this.isWriting) return 0;
    const { written } = this;
    this.revision++;
    this.publish();
    return written;
  }

  *rollBack(pace: Pace): Work {
    while (this.isWriting) {
      const version = this.history.unstage();
      const { key, older, lease } = version;
      if (older === undefined) this.index.remove(key);
      else this.index.update(key, () => older).until = 0;
      this.leases.moveKey(key, lease, older?.lease ?? 0n);
      this.pages.takeBack(version);
      this.versions.free(version);
      if (pace.spend(DELETION_UNITS + unitsFor(key.length)) && this.isWriting) yield;
    }
    Object.assign(this.staged, this.committed);
    this.publish();
  }

  compact(revision: number): void {
    if (revision <= this.history.compacted) throw etcdError('compacted');
    if (revision > this.revision) throw etcdError('futureRevision');
    this.history.compact(revision);
  }

  /** Frees a bounded part of what compaction made unreachable. */
  prune(budget: number): void {
    this.history.prune(budget, (version) => {
      if (version.until === 0) this.index.remove(version.key);
      this.drop(version);
    });
  }

  /** Drops from the unsaved pages what no restart needs. A deletion is needed while an older put may be stored. */
  squeeze(budgetBytes: number): void {
    this.pages.squeeze(budgetBytes, isDeletion);
  }

  /** Takes a version from a backup or a snapshot, in the order of `StatePart.versions`. False if it does not fit. */
  adopt(keyValue: Buffer): boolean {
    const version = this.versions.decode(new WireReader(keyValue));
    const { key, modRevision, createRevision } = version;
    const inOrder =
      modRevision < this.history.compacted
        ? !version.deleted && this.index.head(key) === undefined
        : modRevision >= this.history.lastRevision;
    const counts = [version.version, createRevision, modRevision - createRevision, this.revision - modRevision];
    if (!inOrder || key === '' || !counts.every((count) => Number.isSafeInteger(count) && count >= 0)) return false;
    const order = modRevision < this.history.compacted ? 0 : this.history.end - this.startOf(modRevision);
    this.pages.add(version, order, keyValue);
    this.link(version);
    return true;
  }

  /** Rebuilds the index from the stored pages, which also hold versions that are long gone. */
  *load(pace: Pace): Work {
    const { versions, index, pages } = this;
    const { compacted } = this.history;
    const compare = (a: Version, b: Version): number => a.modRevision - b.modRevision || a.order - b.order;
    const changes = new Ranking({ keyOf: (id) => versions.get(id), compare, unitsOf: () => 1 }, pace);
    const adopt = (data: Buffer, start: number, end: number, order: number, until: number): Version | undefined => {
      const version = versions.decode(new WireReader(data, start, end));
      if (version.modRevision >= compacted) {
        version.key = index.intern(version.key);
        version.order = order;
        changes.add(version.id);
      } else if (until !== 0 && until <= compacted) {
        versions.free(version);
        return undefined;
      } else {
        // It is the key's last version before the compacted revision, unless that one follows in the pages:
        // a record that was moved after its successor was written names it in `until`.
        let outdated: Version | undefined;
        index.update(version.key, (head) => {
          outdated = head;
          return version;
        });
        if (outdated !== undefined) this.drop(outdated);
      }
      return version;
    };
    for (const bytes of pages.load(adopt)) {
      pace.spend(unitsFor(bytes));
      yield* changes.settle();
    }
    for (const version of pages.owners()) {
      if (pace.spend(1)) yield;
      if (version.modRevision >= compacted) continue;
      if (version.deleted) {
        index.remove(version.key);
        this.drop(version);
      } else {
        this.enter(version);
      }
    }
    for (const id of yield* changes.result()) {
      this.link(versions.get(id));
      if (pace.spend(DELETION_UNITS)) yield;
    }
    this.publish();
  }

  /** The position at which the newest revision begins, or a later one would. */
  private startOf(revision: number): number {
    const { history } = this;
    return revision > history.lastRevision ? history.end : history.positionOf(revision);
  }

  private drop(version: Version): void {
    this.pages.release(version);
    this.versions.free(version);
  }

  private link(version: Version): void {
    this.index.update(version.key, (head) => follow(head, version));
    this.enter(version);
    this.publish();
  }

  /** Accounts for a version that has its place in the index and in the pages. */
  private enter(version: Version): void {
    const { older, key, lease } = version;
    const { staged } = this;
    const replaces = older?.deleted === false;
    const replacedCost = replaces ? older.cost : 0;
    const change = (version.deleted ? 0 : 1) - (replaces ? 1 : 0);
    staged.keys += change;
    staged.keyBytes += change * key.length;
    staged.cost += (version.deleted ? 0 : version.cost) - replacedCost;
    if (lease !== (older?.lease ?? 0n)) this.leases.moveKey(key, older?.lease ?? 0n, lease);
    if (version.modRevision >= this.history.compacted) this.history.stage(version, replacedCost);
  }

  private stage(version: Version, value: Buffer): Version {
    version.encode(this.encoded, value);
    const bytes = this.encoded.view();
    const checksum = crc32(bytes);
    this.written = (Math.imul(this.written, 31) + checksum) | 0;
    this.pages.stage(version, this.history.staged, bytes, checksum);
    this.encoded.reset();
    this.enter(version);
    return version;
  }

  private publish(): void {
    const { committed, staged } = this;
    committed.keys = staged.keys;
    committed.cost = staged.cost;
    committed.keyBytes = staged.keyBytes;
    this.written = 0;
    this.history.commit();
    this.pages.commit();
  }
}

function follow(head: Version | undefined, version: Version): Version {
  version.older = head;
  if (head !== undefined) head.until = version.modRevision;
  return version;
}
