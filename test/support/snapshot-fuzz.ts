import fc from 'fast-check';
import { expect } from 'vitest';
import { EtcdSnapshot } from '../../cli/etcd-snapshot/etcd-snapshot.js';
import { SnapshotError } from '../../cli/etcd-snapshot/snapshot-error.js';
import { Contents } from '../../services/learner/database/contents.js';
import { addPart } from '../../services/learner/database/copies/parts.js';
import { Disk } from '../../services/learner/database/disk/disk.js';
import { MemoryVolume } from '../../tools/sim/database/memory-volume.js';

const PAGE_BYTES = 4096;
const disk = new Disk(new MemoryVolume('memory'), 'learner.db');

/** A file in memory, which fails on any read beyond its end. */
export class MemoryFile {
  constructor(public bytes: Buffer = Buffer.alloc(0)) {}

  get size() {
    return this.bytes.length;
  }

  read(position: number, length: number) {
    if (!(position >= 0 && position + length <= this.size)) throw new Error(`read ${length} bytes at ${position}`);
    return this.bytes.subarray(position, position + length);
  }

  write(bytes: Buffer, position: number) {
    if (position + bytes.length > this.size) this.bytes = Buffer.concat([this.bytes], position + bytes.length);
    bytes.copy(this.bytes, position);
  }

  append(bytes: Buffer) {
    this.write(bytes, this.size);
  }
}

/** What a learner makes of a snapshot. It must take every part, and arrive at the totals that were announced. */
export function importInMemory(bytes: Buffer, skipHashCheck = false) {
  const snapshot = new EtcdSnapshot(new MemoryFile(bytes), { skipHashCheck });
  const contents = new Contents(disk, 2 ** 20);
  try {
    for (const part of snapshot.parts()) addPart(contents, part);
  } catch (cause) {
    throw new Error('it passed the check, and failed halfway', { cause });
  }
  const { keys, keyBytes, leases } = contents;
  expect(snapshot.summary).toMatchObject({
    revision: keys.revision,
    keys: keys.size,
    keyBytes,
    leases: leases.size,
  });
  return { contents, summary: snapshot.summary };
}

/** Damages a snapshot at random, with the checksum out of the way, so that the reader meets all of it. */
export function fuzzSnapshot(snapshot: Buffer, numRuns: number) {
  const whole = snapshot.subarray(0, -32);
  const used = [...whole.keys()].filter((at) => whole[at] !== 0 || at % PAGE_BYTES < 64);
  const structure = used.filter((at) => at % PAGE_BYTES < 64);
  // fast-check prefers small numbers, and the start of the file is not more interesting than the rest.
  const among = (list: number[]) => fc.noBias(fc.nat(list.length - 1)).map((index) => list[index]);
  const place = fc.oneof(among(used), among(structure));
  const pages = whole.length / PAGE_BYTES;
  const byte = fc.oneof(fc.constantFrom(0, 1, 2, 0x7f, 0x80, 0xff), fc.nat(Math.min(255, pages)), fc.nat(255));
  const edit = fc.oneof(
    { weight: 8, arbitrary: fc.record({ at: place, byte, length: fc.constantFrom(1, 1, 1, 4, 8) }) },
    { weight: 1, arbitrary: fc.record({ from: fc.nat(pages - 1), to: fc.nat(pages - 1) }) },
  );
  const outcomes = new Set<string>();
  const property = fc.property(fc.array(edit, { minLength: 1, maxLength: 4 }), (edits) => {
    const bytes = Buffer.from(whole);
    for (const each of edits) {
      if ('at' in each) bytes.fill(each.byte, each.at, Math.min(bytes.length, each.at + each.length));
      // All of a page but its id.
      else whole.copy(bytes, each.to * PAGE_BYTES + 8, each.from * PAGE_BYTES + 8, (each.from + 1) * PAGE_BYTES);
    }
    try {
      importInMemory(bytes, true);
      outcomes.add('taken');
    } catch (error) {
      if (!(error instanceof SnapshotError)) throw error;
      outcomes.add(error.message.replace(/-?\d[\d.e+]*/g, 'N'));
    }
  });
  fc.assert(property, { numRuns });
  expect(outcomes).toContain('taken');
  expect(outcomes.size, [...outcomes].join('\n')).toBeGreaterThan(6);
}
