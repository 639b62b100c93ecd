import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { copyContents } from '../../services/learner/database/copies/parts.js';
import { fuzzSnapshot, importInMemory, MemoryFile } from '../../test/support/snapshot-fuzz.js';
import { partCodec } from '../backups/summary.js';
import { BRANCH, KIND, META, metaChecksum, PAGE } from './bolt-format.js';
import { BoltWriter } from './bolt-writer.js';
import { FATE, findFates } from './fates.js';
import { changeEntry, decodeChange, leaseEntry, revisionBytes } from './records.js';
import { SnapshotError } from './snapshot-error.js';
import { SnapshotWriter } from './snapshot-writer.js';

// Files of real servers are in test/system/etcd/import.test.ts. These are the cases that a server does not make on demand.

const named = (name, value) => ({ key: Buffer.from(name), value: Buffer.from(value) });

function snapshotOf(buckets) {
  const file = new MemoryFile();
  const bolt = new BoltWriter((bytes, position) => file.write(bytes, position));
  for (const [name, entries] of Object.entries({ key: [], meta: [], ...buckets })) {
    for (const entry of entries ?? []) bolt.add(entry);
    if (entries) bolt.endBucket(name);
  }
  bolt.finish();
  return Buffer.concat([file.bytes, createHash('sha256').update(file.bytes).digest()]);
}

/** One revision for each step, from 2 on. A step is a key, with a minus in front to delete it. */
function changesOf(steps, { lease = 0n, valueBytes = 3 } = {}) {
  const live = new Map();
  return steps.map((step, index) => {
    const [key, modRevision] = [step.replace('-', ''), index + 2];
    const { createRevision = modRevision, version = 0 } = live.get(key) ?? {};
    const value = Buffer.alloc(valueBytes, index);
    const change = { key, createRevision, modRevision, version: step === key ? version + 1 : 0, value, lease };
    live.set(key, change.version > 0 ? change : undefined);
    return change;
  });
}

const entriesOf = (changes) => changes.map((change) => changeEntry(change, 0));
const steps = fc.array(fc.constantFrom('a', 'b', 'c', 'd', '-a', '-b'), { maxLength: 40 });
const SAMPLE = snapshotOf({
  key: entriesOf(
    changesOf(
      Array.from({ length: 150 }, (_, n) => (n % 9 ? `k${n % 40}` : `-k${n % 40}`)),
      { lease: 7n },
    ),
  ),
  lease: [leaseEntry({ id: 7n, ttlSeconds: 60 })],
  meta: [named('scheduledCompactRev', revisionBytes(70))],
});

function versionsOf(contents) {
  const parts = [...copyContents(contents).parts].map((part) => partCodec.decode(part));
  return { parts, versions: parts.flatMap(({ versions }) => versions.map((each) => each.toString('hex'))).sort() };
}

it('finishes an interrupted compaction as a learner would have made it, and writes the same back', () => {
  fc.assert(
    fc.property(steps, fc.nat(), (list, point) => {
      const key = entriesOf(changesOf(list));
      const compacted = 1 + (point % (list.length + 1));
      const model = importInMemory(snapshotOf({ key })).contents;
      model.keys.compact(compacted);
      const meta = [named('scheduledCompactRev', revisionBytes(compacted))];
      const { contents } = importInMemory(snapshotOf({ key, meta }));
      const { parts, versions } = versionsOf(contents);
      expect(versions).toEqual(versionsOf(model).versions);
      expect(contents.keyBytes).toBe(model.keyBytes);

      const file = new MemoryFile();
      const writer = new SnapshotWriter(file, new MemoryFile());
      for (const part of parts) {
        const old = part.versions.filter((each) => decodeChange(each).modRevision < compacted);
        writer.add({ ...part, versions: [...old.reverse(), ...part.versions.slice(old.length)] });
      }
      writer.finish();
      expect(versionsOf(importInMemory(file.bytes).contents).parts).toEqual(parts);
    }),
  );
});

it('finds the same fates in several passes as in one', () => {
  const changes = changesOf(Array.from({ length: 5000 }, (_, n) => `${n % 11 ? '' : '-'}k${(n * n) % 3001}`));
  const fates = findFates(() => changes, changes.length, 2500);
  expect(new Set(fates)).toEqual(new Set(Object.values(FATE)));
  expect(findFates(() => changes, changes.length, 2500, 700)).toEqual(fates);
});

it('reads a tree of three levels', () => {
  const list = Array.from({ length: 250 }, (_, n) => `k${n}`);
  expect(importInMemory(snapshotOf({ key: entriesOf(changesOf(list, { valueBytes: 3000 })) })).summary.keys).toBe(250);
});

it('takes a live key off a lease that is missing, leaves its history alone, and warns of that and of alarms', () => {
  const key = entriesOf(changesOf(['a', 'a'], { lease: -9n }));
  const { contents, summary } = importInMemory(snapshotOf({ key, alarm: [named('alarm', '')] }));
  expect(contents.keys.get('a')).toMatchObject({ lease: 0n, older: { lease: -9n } });
  expect(summary.warnings).toEqual([expect.stringContaining('never expire: 1'), expect.stringContaining('alarm')]);
});

/** Changes the sample's only branch. */
function withBranch(change) {
  const bytes = Buffer.from(SAMPLE.subarray(0, -32));
  let at = 0;
  while (bytes.readUInt16LE(at + PAGE.kind) !== KIND.branch) at += 4096;
  change(bytes.subarray(at), at / 4096);
  return bytes;
}

function withMeta(change) {
  const bytes = Buffer.from(SAMPLE.subarray(0, -32));
  change(bytes);
  bytes.writeBigUInt64LE(metaChecksum(bytes), META.checksum);
  return bytes;
}

const CHILD = PAGE.headerBytes + BRANCH.child;
it.each([
  ['used twice', withBranch((page, id) => page.writeUInt32LE(id, CHILD))],
  ['refers to page 9999', withBranch((page) => page.writeUInt32LE(9999, CHILD))],
  ['reaches beyond the end', withBranch((page) => page.writeUInt32LE(0xffff_ffff, PAGE.overflow))],
  ['overfull', withBranch((page) => page.writeUInt16LE(0xffff, PAGE.count))],
  ['out of order', snapshotOf({ key: entriesOf(changesOf(['a', 'b'])).reverse() })],
  ['big-endian', withMeta((page) => page.subarray(META.magic, META.version).reverse())],
  ['unknown bbolt format 3', withMeta((page) => page.writeUInt32LE(3, META.version))],
  ['some other program', snapshotOf({ key: undefined })],
  ['from etcd 3.10', snapshotOf({ meta: [named('storageVersion', '3.10.0')] })],
  ['above 2^52', snapshotOf({ meta: [named('finishedCompactRev', revisionBytes(2 ** 53))] })],
  ['authentication', snapshotOf({ auth: [named('authEnabled', [1])] })],
])('refuses a file with the words "%s"', (cause, bytes) => {
  expect(() => importInMemory(bytes, true)).toThrow(cause);
});

it('refuses a snapshot that is cut anywhere, or has any bit changed', () => {
  importInMemory(SAMPLE);
  fc.assert(
    fc.property(fc.nat(SAMPLE.length - 1), fc.nat(7), (at, bit) => {
      const flipped = Buffer.from(SAMPLE);
      flipped[at] ^= 1 << bit;
      expect(() => importInMemory(flipped)).toThrow(SnapshotError);
      expect(() => importInMemory(SAMPLE.subarray(0, at))).toThrow(/cut short/);
    }),
  );
});

it('refuses damage under a good checksum, or else gives parts that a learner takes', () => fuzzSnapshot(SAMPLE, 400));
