import { crc32 } from 'node:zlib';
import { etcdError } from '../../../../lib/public/errors.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import type { Disk } from '../disk/disk.js';
import { type PageSpan, Pages } from '../disk/pages.js';
import type { Leases } from '../leases/leases.js';
import { type Gap, Gaps } from './gaps.js';
import { History } from './history.js';
import { KeyIndex } from './key-index.js';
import { NO_BYTES, type Version, VersionTable, valueIn, versionAt } from './version.js';

export interface StoredKeys {
  revision: number;
  compacted: number;
  /** Absent while the history has never broken. */
  gaps?: readonly Gap[];
  pages: PageSpan;
}

/** The keys with their history. Writes are staged, visible to reads, until `commit` makes a revision of them. */
export class KeySpace {
  private readonly versions = new VersionTable();
  readonly index = new KeyIndex(this.versions);
  readonly history = new History(this.versions);
  readonly gaps: Gaps;
  readonly pages: Pages<Version>;
  revision: number;
  private staged: Version[] = [];
  private readonly stagedBytes = new WireWriter(4096);
  private liveBytes = 0;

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
    return this.liveBytes + this.history.bytes;
  }

  /** The revision that reads see, staged writes included. */
  get visibleRevision(): number {
    return this.staged.length > 0 ? this.revision + 1 : this.revision;
  }

  get(key: string): Version | undefined {
    return versionAt(this.index.head(key), this.revision + 1);
  }

  /** The version as an encoded `mvccpb.KeyValue`. */
  keyValue(version: Version): Buffer {
    if (version.page !== 0) return this.pages.read(version);
    return this.stagedBytes.view(version.offset, version.offset + version.size);
  }

  value(version: Version): Buffer {
    return valueIn(this.keyValue(version));
  }

  /** Fails unless the store can be read at `revision`, where 0 or less means now. */
  checkRevision(revision: number): void {
    if (revision <= 0) return;
    if (revision > this.revision) throw etcdError('futureRevision');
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

  /** Deletes a key that exists. */
  delete(key: string): void {
    const deletion = this.versions.add(key, 0, this.revision + 1, 0, 0n);
    this.index.update(key, (head) => follow(head, deletion));
    this.stage(deletion, NO_BYTES);
  }

  /** Returns a checksum of what it stored. */
  commit(): number {
    if (this.staged.length === 0) return 0;
    let order = 0;
    let written = 0;
    for (const version of this.staged) {
      const bytes = this.keyValue(version);
      const checksum = crc32(bytes);
      written = (Math.imul(written, 31) + checksum) | 0;
      this.pages.add(version, order++, bytes, checksum);
      this.enter(version);
    }
    this.revision++;
    this.unstage();
    return written;
  }

  rollBack(): void {
    for (const version of this.staged.reverse()) {
      const { key, older } = version;
      if (older === undefined) this.index.remove(key);
      else this.index.update(key, () => older).until = 0;
      this.versions.free(version);
    }
    this.unstage();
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
    const order = modRevision < this.history.compacted ? 0 : this.history.countFrom(modRevision);
    this.pages.add(version, order, keyValue);
    this.link(version);
    return true;
  }

  /** Rebuilds the index from the stored pages, which also hold versions that are long gone. */
  load(): void {
    const { compacted } = this.history;
    const changes: { id: number; revision: number; order: number }[] = [];
    this.pages.load((data, start, end, order, until) => {
      const version = this.versions.decode(new WireReader(data, start, end));
      if (version.modRevision >= compacted) {
        changes.push({ id: version.id, revision: version.modRevision, order });
      } else if (until !== 0 && until <= compacted) {
        this.versions.free(version);
        return undefined;
      } else {
        // It is the key's last version before the compacted revision, unless that one follows in the pages:
        // a record that was moved after its successor was written names it in `until`.
        let outdated: Version | undefined;
        this.index.update(version.key, (head) => {
          outdated = head;
          return version;
        });
        if (outdated !== undefined) this.drop(outdated);
      }
      return version;
    });
    for (const version of this.pages.owners()) {
      if (version.modRevision >= compacted) continue;
      if (version.deleted) {
        this.index.remove(version.key);
        this.drop(version);
      } else {
        this.enter(version);
      }
    }
    changes.sort((a, b) => a.revision - b.revision || a.order - b.order);
    for (const { id } of changes) this.link(this.versions.get(id));
  }

  private drop(version: Version): void {
    this.pages.release(version);
    this.versions.free(version);
  }

  private link(version: Version): void {
    this.index.update(version.key, (head) => follow(head, version));
    this.enter(version);
  }

  /** Accounts for a version that has its place in the index and in the pages. */
  private enter(version: Version): void {
    const { older, key, lease } = version;
    if (older?.deleted === false) this.liveBytes -= older.cost;
    if (!version.deleted) this.liveBytes += version.cost;
    if (lease !== (older?.lease ?? 0n)) this.leases.moveKey(key, older?.lease ?? 0n, lease);
    if (version.modRevision >= this.history.compacted) this.history.push(version);
  }

  private stage(version: Version, value: Buffer): Version {
    const offset = this.stagedBytes.length;
    version.encode(this.stagedBytes, value);
    version.place(0, offset, this.stagedBytes.length - offset);
    this.staged.push(version);
    return version;
  }

  private unstage(): void {
    this.staged = [];
    this.stagedBytes.reset();
  }
}

function follow(head: Version | undefined, version: Version): Version {
  version.older = head;
  if (head !== undefined) head.until = version.modRevision;
  return version;
}
