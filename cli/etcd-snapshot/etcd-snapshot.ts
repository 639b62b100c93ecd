import { WireWriter } from '../../lib/public/wire-writer.js';
import { MAX_PART_BYTES } from '../../services/learner/database/copies/backup-file.js';
import { joinFields } from '../../services/learner/database/copies/parts.js';
import { costOfVersion } from '../../services/learner/database/keys/version.js';
import { LEASE_BYTES } from '../../services/learner/database/leases/leases.js';
import { firstIndex } from '../../services/learner/database/search.js';
import { writeTable } from '../../services/learner/database/users/table.js';
import { type Seekable, sha256Of } from '../backups/seekable.js';
import { formatBytes } from '../output.js';
import type { Entry } from './bolt-format.js';
import { BoltReader } from './bolt-reader.js';
import { FATE, findFates } from './fates.js';
import { type Change, encodeChange, readChange, readLease, readRevision } from './records.js';
import { damaged, SnapshotError } from './snapshot-error.js';
import { readUsers } from './users.js';

const BLOCK_BYTES = 512;
const DIGEST_BYTES = 32;
/** Less a version's tag and length in its part. */
const MAX_VERSION_BYTES = MAX_PART_BYTES - 8;
const NEWEST_ETCD = { major: 3, minor: 7 };
const PROGRESS_EVERY_BYTES = 64 * 1024;

export interface EtcdSummary {
  /** Such as `3.4`. Empty if the file does not say. */
  etcdVersion: string;
  revision: number;
  /** 0 before the first compaction. */
  compactRevision: number;
  keys: number;
  /** The puts and deletions that are imported, the keys' present values among them. */
  versions: number;
  leases: number;
  users: number;
  roles: number;
  authEnabled: boolean;
  /** What it will count against the keys' quota. */
  keyBytes: number;
  warnings: string[];
}

type Report = (text: string) => void;

export interface ReadOptions {
  /** Take a member's `member/snap/db`, which has no checksum. */
  skipHashCheck?: boolean;
  progress?: Report;
}

/** A snapshot of etcd 3.4 to 3.7. The constructor checks all of it, so that nothing is left to fail in `parts`. */
export class EtcdSnapshot {
  readonly summary: EtcdSummary;
  private readonly bolt: BoltReader;
  /** -1 before the first compaction. */
  private readonly compacted: number;
  /** An encoded `UserTable`, if there are users or roles. */
  private readonly users: Buffer | undefined;
  private readonly fates: Uint8Array;
  /** Sorted. */
  private readonly leaseIds: BigUint64Array;

  constructor(
    file: Seekable,
    private readonly options: ReadOptions = {},
  ) {
    this.bolt = new BoltReader(file);
    this.checkDigest(file);
    const etcdVersion = this.readVersion();
    const { table, warnings } = readUsers((name) => this.entries(name));
    const [users, roles] = [table.users.size, table.roles.size];
    this.users = users + roles > 0 ? writeTable(table) : undefined;
    // A scheduled compaction that has not finished counts, since etcd goes on with it after a restart.
    const markers = ['scheduledCompactRev', 'finishedCompactRev'].map((name) => this.get('meta', name));
    this.compacted = Math.max(...markers.map((marker) => (marker ? readRevision(marker) : -1)));
    this.leaseIds = new BigUint64Array(countOf(this.entries('lease')));
    let leases = 0;
    for (const entry of this.entries('lease')) this.leaseIds[leases++] = readLease(entry).id;

    // The last record is not enough: a compaction may have removed the deletion that made the last revision.
    let revision = Math.max(1, this.compacted);
    let count = 0;
    for (const entry of this.entries('key')) {
      revision = Math.max(revision, readRevision(entry.key));
      if (entry.value.length > 0) count++;
    }
    this.fates = findFates(() => this.changes('Compared', count, options.progress), count, this.compacted);
    const counts = { leases, users, roles, authEnabled: table.enabled, ...this.addUp(warnings) };
    this.summary = { etcdVersion, revision, compactRevision: Math.max(0, this.compacted), ...counts };
  }

  /** Of the backup file that can hold its parts. */
  get format(): number {
    return this.users === undefined ? 1 : 2;
  }

  /** The contents as encoded `synod.v1.StatePart`s, as a backup holds them. */
  parts(progress?: Report): Iterable<Buffer> {
    return joinFields(this.fields(progress));
  }

  /** Each is a `StatePart` with one element, and is overwritten by the next. */
  private *fields(progress: Report | undefined): Generator<Buffer> {
    const out = new WireWriter();
    const field = (number: number, write: () => void): Buffer => {
      const mark = out.reset().open(number);
      write();
      return out.close(mark).view();
    };
    yield field(1, () => out.uint(1, this.summary.revision).bigint(2, BigInt(this.compacted)));
    for (const entry of this.entries('lease')) {
      const { id, ttlSeconds } = readLease(entry);
      yield field(2, () => out.bigint(1, id).uint(2, ttlSeconds));
    }
    for (const { change } of this.kept('Restored', progress)) yield field(3, () => encodeChange(out, change));
    if (this.users !== undefined) yield out.reset().bytes(7, this.users).view();
  }

  private addUp(warnings: string[]): Pick<EtcdSummary, 'keys' | 'versions' | 'keyBytes' | 'warnings'> {
    const totals = { keys: 0, versions: 0, keyBytes: this.leaseIds.length * LEASE_BYTES };
    const out = new WireWriter();
    let orphans = 0;
    for (const { change, live, orphan } of this.kept('Checked', this.options.progress)) {
      encodeChange(out.reset(), change);
      if (out.length > MAX_VERSION_BYTES) throw tooLarge(change, live);
      totals.versions++;
      if (live) totals.keys++;
      if (orphan) orphans++;
      if (change.version > 0 || change.modRevision > this.compacted) {
        totals.keyBytes += costOfVersion(change.key.length, out.length);
      }
    }
    if (orphans > 0) warnings.push(`Keys whose lease is missing come without one, and never expire: ${orphans}.`);
    if (countOf(this.entries('alarm')) > 0) {
      warnings.push('etcd had raised an alarm, which is not imported. If it was CORRUPT, use a sound member.');
    }
    return { ...totals, warnings };
  }

  private *kept(
    verb: string,
    progress: Report | undefined,
  ): Generator<{ change: Change; live: boolean; orphan: boolean }> {
    let index = 0;
    for (const change of this.changes(verb, this.fates.length, progress)) {
      const fate = this.fates[index++];
      if (fate === FATE.compacted) continue;
      const live = fate === FATE.latest && change.version > 0;
      // If it kept the id, a later lease with that id would own the key on a learner that restarts, and on no other.
      const orphan = live && change.lease !== 0n && !this.hasLease(change.lease);
      if (orphan) change.lease = 0n;
      yield { change, live, orphan };
    }
  }

  private *changes(verb: string, total: number, progress: Report | undefined): Generator<Change> {
    let [count, unreportedBytes] = [0, 0];
    for (const entry of this.entries('key')) {
      const change = readChange(entry);
      if (change === undefined) continue;
      unreportedBytes += entry.value.length;
      count++;
      if (unreportedBytes >= PROGRESS_EVERY_BYTES) {
        progress?.(`${verb} ${count} of ${total} changes`);
        unreportedBytes = 0;
      }
      yield change;
    }
  }

  private hasLease(lease: bigint): boolean {
    const ids = this.leaseIds;
    const id = BigInt.asUintN(64, lease);
    return ids[firstIndex(0, ids.length, (index) => (ids[index] as bigint) >= id)] === id;
  }

  private checkDigest(file: Seekable): void {
    if (this.options.skipHashCheck && file.size % BLOCK_BYTES === 0) return;
    if (file.size % BLOCK_BYTES !== DIGEST_BYTES) {
      throw new SnapshotError(
        "does not end with a checksum. It is cut short, or it is a member's own file, which --skip-hash-check takes",
      );
    }
    const length = file.size - DIGEST_BYTES;
    const digest = sha256Of(file, length, (bytes) => {
      this.options.progress?.(`Verified ${formatBytes(bytes)} of ${formatBytes(length)}`);
    });
    if (!digest.equals(file.read(length, DIGEST_BYTES))) throw damaged('its SHA-256 does not match');
  }

  private readVersion(): string {
    if (!this.bolt.bucket('key') || !this.bolt.bucket('meta')) {
      throw new SnapshotError('has no keys: this is a bbolt database of some other program');
    }
    const stated = this.get('meta', 'storageVersion') ?? this.get('cluster', 'clusterVersion');
    const [version = '', major, minor] = /^(\d{1,4})\.(\d{1,4})/.exec(stated?.toString('latin1', 0, 16) ?? '') ?? [];
    if ((Number(major) - NEWEST_ETCD.major || Number(minor) - NEWEST_ETCD.minor) > 0) {
      const newest = `${NEWEST_ETCD.major}.${NEWEST_ETCD.minor}`;
      throw new SnapshotError(`is from etcd ${version} and this release reads up to ${newest}: run a newer Synod`);
    }
    return version;
  }

  private entries(bucket: string): Iterable<Entry> {
    return this.bolt.bucket(bucket) ?? [];
  }

  private get(bucket: string, name: string): Buffer | undefined {
    for (const { key, value } of this.entries(bucket)) if (key.toString('latin1') === name) return value;
    return undefined;
  }
}

function countOf(entries: Iterable<Entry>): number {
  let count = 0;
  for (const _ of entries) count++;
  return count;
}

function tooLarge({ key, value, modRevision }: Change, live: boolean): SnapshotError {
  const name = JSON.stringify(Buffer.from(key.slice(0, 200), 'latin1').toString());
  return new SnapshotError(
    `holds ${key.length + value.length} bytes for the key ${name} at revision ${modRevision}, and Synod takes at most ${MAX_VERSION_BYTES}.\n` +
      `In etcd, ${live ? 'shrink or delete that key, ' : ''}compact at the latest revision, and save a new snapshot.`,
  );
}
