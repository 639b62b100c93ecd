import type { Seekable } from '../backups/seekable.js';
import {
  BRANCH,
  BUCKET_FLAG,
  BUCKET_HEADER_BYTES,
  ELEMENT_BYTES,
  type Entry,
  FORMAT_VERSION,
  KIND,
  LEAF,
  MAGIC,
  META,
  metaChecksum,
  PAGE,
} from './bolt-format.js';
import { damaged, SnapshotError } from './snapshot-error.js';

const PAGE_SIZES = [1, 2, 4, 8, 16, 32, 64].map((kib) => kib * 1024);
/** A page holds at most a handful of large values, and etcd advises against any over 10 MiB. */
const MAX_NODE_BYTES = 64 * 1024 * 1024;
/** Branches are held while their children are read. Their keys are short. */
const MAX_BRANCH_BYTES = 1024 * 1024;
const MAX_DEPTH = 32;

interface Meta {
  pageBytes: number;
  pages: number;
  root: number;
  transaction: bigint;
}

/** Whether a file that starts with these bytes is a bbolt database, in either byte order. */
export function isBolt(head: Buffer): boolean {
  return head.length >= META.version && [head.readUInt32LE(META.magic), head.readUInt32BE(META.magic)].includes(MAGIC);
}

/** Reads a bbolt database a page at a time. Data pages have no checksums, so no number in them is trusted. */
export class BoltReader {
  private readonly meta: Meta;

  constructor(private readonly file: Seekable) {
    this.meta = newestMeta(file);
    const bytes = this.meta.pages * this.meta.pageBytes;
    if (bytes > file.size) throw new SnapshotError(`is cut short: it has ${file.size} of at least ${bytes} bytes`);
  }

  /** The entries of a top-level bucket in the order of their keys, or undefined if there is no such bucket. */
  bucket(name: string): Iterable<Entry> | undefined {
    for (const { key, value, isBucket } of this.entries(this.node(this.meta.root))) {
      if (key.toString('latin1') !== name) continue;
      if (!isBucket || value.length < BUCKET_HEADER_BYTES) throw damaged(`"${name}" is not a bucket`);
      const root = Number(value.readBigUInt64LE(0));
      return this.entries(root === 0 ? value.subarray(BUCKET_HEADER_BYTES) : this.node(root));
    }
    return undefined;
  }

  private *entries(root: Buffer): Generator<Entry> {
    let previous: Buffer | undefined;
    for (const leaf of this.leaves(root, new Uint8Array(this.meta.pages), 0)) {
      for (const at of elementsOf(leaf)) {
        const start = at + leaf.readUInt32LE(at + LEAF.position);
        const middle = start + leaf.readUInt32LE(at + LEAF.keyBytes);
        const end = middle + leaf.readUInt32LE(at + LEAF.valueBytes);
        if (end > leaf.length) throw damaged(`an entry reaches beyond page ${idOf(leaf)}`);
        const key = leaf.subarray(start, middle);
        if (previous && previous.compare(key) >= 0) throw damaged(`the keys of page ${idOf(leaf)} are out of order`);
        previous = key;
        const isBucket = (leaf.readUInt32LE(at + LEAF.flags) & BUCKET_FLAG) !== 0;
        yield { key, value: leaf.subarray(middle, end), isBucket };
      }
    }
  }

  /** From the root only: pages that it does not lead to are free, and hold outdated entries. */
  private *leaves(node: Buffer, visited: Uint8Array, depth: number): Generator<Buffer> {
    if (node.length < PAGE.headerBytes) throw damaged('a bucket is cut short');
    const kind = node.readUInt16LE(PAGE.kind);
    if (kind === KIND.leaf) return yield node;
    if (kind !== KIND.branch || node.length > MAX_BRANCH_BYTES || node.readUInt16LE(PAGE.count) === 0) {
      throw damaged(`page ${idOf(node)} is neither a branch nor a leaf`);
    }
    if (depth >= MAX_DEPTH) throw damaged(`page ${idOf(node)} lies too deep`);
    for (const at of elementsOf(node)) {
      const id = Number(node.readBigUInt64LE(at + BRANCH.child));
      const child = this.node(id);
      const span = visited.subarray(id, id + child.length / this.meta.pageBytes);
      if (span.includes(1)) throw damaged(`page ${id} is used twice`);
      span.fill(1);
      yield* this.leaves(child, visited, depth + 1);
    }
  }

  /** A page with its overflow. */
  private node(id: number): Buffer {
    const { pageBytes, pages } = this.meta;
    if (id < 2 || id >= pages) throw damaged(`it refers to page ${id}, and has ${pages}`);
    const first = this.file.read(id * pageBytes, pageBytes);
    if (idOf(first) !== id) throw damaged(`page ${id} holds something else`);
    const span = 1 + first.readUInt32LE(PAGE.overflow);
    if (id + span > pages) throw damaged(`page ${id} reaches beyond the end`);
    if (span * pageBytes > MAX_NODE_BYTES) throw new SnapshotError(`has a page (${id}) that is too large to read`);
    return span === 1 ? first : this.file.read(id * pageBytes, span * pageBytes);
  }
}

function idOf(node: Buffer): number {
  return Number(node.readBigUInt64LE(PAGE.id));
}

/** Where each element starts. */
function elementsOf(node: Buffer): number[] {
  const length = node.readUInt16LE(PAGE.count);
  if (PAGE.headerBytes + length * ELEMENT_BYTES > node.length) throw damaged(`page ${idOf(node)} is overfull`);
  return Array.from({ length }, (_, index) => PAGE.headerBytes + index * ELEMENT_BYTES);
}

/**
 * bbolt writes its two meta pages in turn, and falls back on the older if a crash tore the newer. That would silently
 * drop the latest writes, so here both have to be whole.
 */
function newestMeta(file: Seekable): Meta {
  const first = readMeta(file, 0);
  const second = readMeta(file, first.pageBytes);
  if (second.pageBytes !== first.pageBytes) throw damaged('its two meta pages disagree');
  return second.transaction > first.transaction ? second : first;
}

function readMeta(file: Seekable, position: number): Meta {
  if (position + META.bytes > file.size) throw new SnapshotError(`is cut short after ${file.size} bytes`);
  const page = file.read(position, META.bytes);
  if (page.readUInt32BE(META.magic) === MAGIC) {
    throw new SnapshotError('was written by a big-endian machine, and only little-endian ones can be read');
  }
  const pageBytes = page.readUInt32LE(META.pageBytes);
  const whole = page.readUInt32LE(META.magic) === MAGIC && page.readBigUInt64LE(META.checksum) === metaChecksum(page);
  if (!whole || !PAGE_SIZES.includes(pageBytes)) throw damaged(`the meta page at byte ${position} is not valid`);
  const version = page.readUInt32LE(META.version);
  if (version !== FORMAT_VERSION) throw new SnapshotError(`has the unknown bbolt format ${version}`);
  return {
    pageBytes,
    pages: Number(page.readBigUInt64LE(META.pages)),
    root: Number(page.readBigUInt64LE(META.root)),
    transaction: page.readBigUInt64LE(META.transaction),
  };
}
