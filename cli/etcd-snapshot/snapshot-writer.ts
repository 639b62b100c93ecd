import type { StatePart__Output } from '../../generated/public/synod/v1/StatePart.js';
import { type Seekable, sha256Of } from '../backups/seekable.js';
import type { Entry } from './bolt-format.js';
import { BoltWriter } from './bolt-writer.js';
import { changeEntry, decodeChange, leaseEntry, revisionBytes } from './records.js';
import { userBuckets } from './users.js';

/** etcd's tools expect these, even if they are empty. */
const OTHER_BUCKETS = ['alarm', 'auth', 'authRoles', 'authUsers', 'cluster', 'members', 'members_removed'];

export interface Exported {
  revision: number;
  /** 0 before the first compaction. */
  compactRevision: number;
  leases: number;
}

/** Writes the keys, leases and users of a backup as a snapshot that etcd 3.4 to 3.7 restore. */
export class SnapshotWriter {
  private readonly bolt: BoltWriter;
  private readonly leases: Entry[] = [];
  /** A backup has the versions from before its compacted revision in any order, so they wait in `scratch`. */
  private waiting = { revisions: [] as number[], ends: [] as number[] };
  private userBuckets: Record<string, Entry[]> = {};
  private revision = 1;
  private compacted = -1;
  /** Where the history last resumed after a break; 0 if it never broke. */
  private resumed = 0;
  private last = { revision: 0, order: 0 };

  constructor(
    private readonly file: Seekable & { write(bytes: Buffer, position: number): void },
    private readonly scratch: Seekable & { append(bytes: Buffer): void },
  ) {
    this.bolt = new BoltWriter((bytes, position) => file.write(bytes, position));
  }

  add({ revisions, leases, versions, users }: StatePart__Output): void {
    if (users) this.userBuckets = userBuckets(users);
    if (revisions) {
      this.revision = Number(revisions.current);
      this.compacted = Number(revisions.compacted);
      this.resumed = Number(revisions.gaps.at(-1)?.resumed ?? 0);
    }
    for (const { id, ttl_seconds } of leases) {
      this.leases.push(leaseEntry({ id: BigInt(id), ttlSeconds: Number(ttl_seconds) }));
    }
    for (const version of versions) {
      const { modRevision } = decodeChange(version);
      if (modRevision < this.compacted) {
        this.scratch.append(version);
        this.waiting.revisions.push(modRevision);
        this.waiting.ends.push(this.scratch.size);
      } else {
        this.writeWaiting();
        this.writeVersion(version);
      }
    }
  }

  finish(): Exported {
    const { bolt, file, revision, compacted, leases } = this;
    this.writeWaiting();
    // etcd takes its revision from the last record. This is the kind with which its own tools move the revision on.
    if (revision > Math.max(1, this.last.revision, compacted)) {
      bolt.add({ key: revisionBytes(revision), value: Buffer.alloc(0) });
    }
    bolt.endBucket('key');
    for (const lease of leases.sort((a, b) => a.key.compare(b.key))) bolt.add(lease);
    bolt.endBucket('lease');
    // etcd knows no gaps, so only a compaction up to the last one's end stops a client that resumes from lost history.
    const compactRevision = Math.max(compacted, this.resumed);
    for (const [name, at] of Object.entries({ finishedCompactRev: compacted, scheduledCompactRev: compactRevision })) {
      if (at > 0) bolt.add({ key: Buffer.from(name), value: revisionBytes(at) });
    }
    bolt.endBucket('meta');
    for (const name of OTHER_BUCKETS) {
      for (const entry of this.userBuckets[name]?.sort((a, b) => a.key.compare(b.key)) ?? []) bolt.add(entry);
      bolt.endBucket(name);
    }
    const length = bolt.finish();
    file.write(sha256Of(file, length), length);
    return { revision, compactRevision, leases: leases.length };
  }

  private writeWaiting(): void {
    const { revisions, ends } = this.waiting;
    if (revisions.length === 0) return;
    this.waiting = { revisions: [], ends: [] };
    for (const index of [...revisions.keys()].sort((a, b) => (revisions[a] as number) - (revisions[b] as number))) {
      const start = ends[index - 1] ?? 0;
      this.writeVersion(this.scratch.read(start, (ends[index] as number) - start));
    }
  }

  private writeVersion(version: Buffer): void {
    const change = decodeChange(version);
    const { modRevision: revision } = change;
    if (revision < this.last.revision) throw new Error('its versions are out of order');
    this.last = { revision, order: revision === this.last.revision ? this.last.order + 1 : 0 };
    this.bolt.add(changeEntry(change, this.last.order));
  }
}
