import { etcdError } from '../../../../lib/api/errors.js';
import { WireReader } from '../../../../lib/api/wire-reader.js';
import { WireWriter } from '../../../../lib/api/wire-writer.js';
import type { Pages } from '../../store/pages.js';
import type { Leases } from '../leases.js';
import { History } from './history.js';
import { KeyIndex } from './key-index.js';
import { NO_BYTES, Version, valueIn, versionAt } from './version.js';

/** The keys with their history. Writes are staged, visible to reads, until `commit` makes a revision of them. */
export class KeySpace {
  readonly index = new KeyIndex();
  readonly history: History;
  private staged: Version[] = [];
  private readonly stagedBytes = new WireWriter(4096);
  private liveBytes = 0;

  constructor(
    readonly pages: Pages<Version>,
    private readonly leases: Leases,
    public revision: number,
    compacted: number,
  ) {
    this.history = new History(compacted);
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
    if (version.page !== undefined) return this.pages.read(version);
    if (version.modRevision <= this.revision) throw etcdError('compacted');
    return this.stagedBytes.view(version.offset, version.offset + version.size);
  }

  value(version: Version): Buffer {
    return valueIn(this.keyValue(version));
  }

  /** What a change replaced, for a watch's `prev_kv`: nothing if the key did not exist, or that is compacted. */
  previous(change: Version): Version | undefined {
    return change.modRevision > this.history.compacted ? versionAt(change, change.modRevision - 1) : undefined;
  }

  /** Fails unless the store can be read at `revision`, where 0 or less means now. */
  checkRevision(revision: number): void {
    if (revision <= 0) return;
    if (revision > this.revision) throw etcdError('futureRevision');
    if (revision < this.history.compacted) throw etcdError('compacted');
  }

  put(key: string, value: Buffer, lease: bigint): Version {
    const revision = this.revision + 1;
    const version = this.index.update(key, (head) => {
      const exists = head !== undefined && !head.deleted;
      const created = exists ? head.createRevision : revision;
      return follow(head, new Version(key, created, revision, exists ? head.version + 1 : 1, lease));
    });
    return this.stage(version, value);
  }

  /** Deletes a key that exists. */
  delete(key: string): void {
    const deletion = new Version(key, 0, this.revision + 1, 0, 0n);
    this.index.update(key, (head) => follow(head, deletion));
    this.stage(deletion, NO_BYTES);
  }

  commit(): void {
    if (this.staged.length === 0) return;
    let order = 0;
    for (const version of this.staged) {
      this.pages.add(version, order++, this.keyValue(version));
      this.enter(version);
    }
    this.revision++;
    this.unstage();
  }

  rollBack(): void {
    for (const { key, older } of this.staged.reverse()) {
      if (older === undefined) this.index.remove(key);
      else this.index.update(key, () => older).until = 0;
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
      this.pages.release(version);
      if (version.until === 0) this.index.remove(version.key);
    });
  }

  /** Takes a version from a backup or a snapshot, in the order of `StatePart.versions`. False if it does not fit. */
  adopt(keyValue: Buffer): boolean {
    const version = Version.decode(new WireReader(keyValue));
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
    const changes: { version: Version; order: number }[] = [];
    const outdated: Version[] = [];
    this.pages.load((data, start, end, order, until) => {
      const version = Version.decode(new WireReader(data, start, end));
      if (version.modRevision >= compacted) changes.push({ version, order });
      else if (until !== 0 && until <= compacted) return undefined;
      // A record that does not name its successor was the newest when written, so that one comes later in the pages.
      else this.index.update(version.key, (head) => newer(head, version, outdated));
      return version;
    });
    for (const version of outdated) this.pages.release(version);
    for (const owners of this.pages.byPage()) {
      for (const version of owners) {
        if (version === undefined || version.modRevision >= compacted) continue;
        if (version.deleted) {
          this.pages.release(version);
          this.index.remove(version.key);
        } else {
          this.enter(version);
        }
      }
    }
    changes.sort((a, b) => a.version.modRevision - b.version.modRevision || a.order - b.order);
    for (const { version } of changes) this.link(version);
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
    version.offset = this.stagedBytes.length;
    version.encode(this.stagedBytes, value);
    version.size = this.stagedBytes.length - version.offset;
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

/** Of two stored versions from before the compacted revision, the one that counts. The other goes to `outdated`. */
function newer(head: Version | undefined, version: Version, outdated: Version[]): Version {
  if (head === undefined) return version;
  const keepHead = head.modRevision > version.modRevision;
  outdated.push(keepHead ? version : head);
  return keepHead ? head : version;
}
