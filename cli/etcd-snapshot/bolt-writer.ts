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

const PAGE_BYTES = 4096;
const CHILDREN_PER_BRANCH = 100;
/** No list of free pages is stored. bbolt then makes one when it opens the file. */
const NO_FREELIST = 2n ** 64n - 1n;

interface Child {
  /** The least that lies under it. */
  key: Buffer;
  id: number;
}

/** Writes a new bbolt database in one pass, one bucket after another. */
export class BoltWriter {
  private pages = 2;
  private readonly buckets: Entry[] = [];
  private leaves: Child[] = [];
  private pending: Entry[] = [];
  private pendingBytes: number = PAGE.headerBytes;

  constructor(private readonly write: (bytes: Buffer, position: number) => void) {}

  /** Adds to the bucket that is being written. Keys must rise. */
  add(entry: Entry): void {
    const bytes = ELEMENT_BYTES + entry.key.length + entry.value.length;
    // A leaf that spans several pages is ended too, unless the entry fits in the rest of its last one.
    const room = Math.ceil(this.pendingBytes / PAGE_BYTES) * PAGE_BYTES - this.pendingBytes;
    if (this.pending.length > 0 && bytes > room) this.endLeaf();
    this.pending.push(entry);
    this.pendingBytes += bytes;
  }

  /** Makes a bucket of what was added since the last one. */
  endBucket(name: string): void {
    const value = Buffer.alloc(BUCKET_HEADER_BYTES);
    value.writeBigUInt64LE(BigInt(this.endTree()));
    this.buckets.push({ key: Buffer.from(name), value, isBucket: true });
  }

  /** Returns the size of the file. */
  finish(): number {
    for (const bucket of this.buckets.sort((a, b) => a.key.compare(b.key))) this.add(bucket);
    const root = this.endTree();
    for (const id of [0, 1]) {
      const page = newNode(id, KIND.meta, 0, META.bytes);
      page.writeUInt32LE(MAGIC, META.magic);
      page.writeUInt32LE(FORMAT_VERSION, META.version);
      page.writeUInt32LE(PAGE_BYTES, META.pageBytes);
      page.writeBigUInt64LE(BigInt(root), META.root);
      page.writeBigUInt64LE(NO_FREELIST, META.freelist);
      page.writeBigUInt64LE(BigInt(this.pages), META.pages);
      page.writeBigUInt64LE(BigInt(id), META.transaction);
      page.writeBigUInt64LE(metaChecksum(page), META.checksum);
      this.write(page, id * PAGE_BYTES);
    }
    return this.pages * PAGE_BYTES;
  }

  /** Returns the root page. */
  private endTree(): number {
    this.endLeaf();
    let level = this.leaves;
    this.leaves = [];
    while (level.length > 1) {
      // In equal shares, since bbolt cannot delete under a branch that has only one child.
      const children = level;
      const length = Math.ceil(children.length / CHILDREN_PER_BRANCH);
      const edge = (index: number): number => Math.floor((index * children.length) / length);
      level = Array.from({ length }, (_, index) => this.writeBranch(children.slice(edge(index), edge(index + 1))));
    }
    return (level[0] as Child).id;
  }

  private endLeaf(): void {
    const { pending } = this;
    const node = newNode(this.pages, KIND.leaf, pending.length, this.pendingBytes);
    let end = PAGE.headerBytes + pending.length * ELEMENT_BYTES;
    for (const [index, { key, value, isBucket }] of pending.entries()) {
      const at = PAGE.headerBytes + index * ELEMENT_BYTES;
      node.writeUInt32LE(isBucket ? BUCKET_FLAG : 0, at + LEAF.flags);
      node.writeUInt32LE(end - at, at + LEAF.position);
      node.writeUInt32LE(key.length, at + LEAF.keyBytes);
      node.writeUInt32LE(value.length, at + LEAF.valueBytes);
      end += key.copy(node, end);
      end += value.copy(node, end);
    }
    this.leaves.push({ key: pending[0]?.key ?? Buffer.alloc(0), id: this.append(node) });
    this.pending = [];
    this.pendingBytes = PAGE.headerBytes;
  }

  private writeBranch(children: Child[]): Child {
    let end = PAGE.headerBytes + children.length * ELEMENT_BYTES;
    const bytes = children.reduce((sum, { key }) => sum + key.length, end);
    const node = newNode(this.pages, KIND.branch, children.length, bytes);
    for (const [index, { key, id }] of children.entries()) {
      const at = PAGE.headerBytes + index * ELEMENT_BYTES;
      node.writeUInt32LE(end - at, at + BRANCH.position);
      node.writeUInt32LE(key.length, at + BRANCH.keyBytes);
      node.writeBigUInt64LE(BigInt(id), at + BRANCH.child);
      end += key.copy(node, end);
    }
    return { key: (children[0] as Child).key, id: this.append(node) };
  }

  private append(node: Buffer): number {
    const id = this.pages;
    this.write(node, id * PAGE_BYTES);
    this.pages += node.length / PAGE_BYTES;
    return id;
  }
}

function newNode(id: number, kind: number, count: number, bytes: number): Buffer {
  const span = Math.ceil(bytes / PAGE_BYTES);
  const node = Buffer.alloc(span * PAGE_BYTES);
  node.writeBigUInt64LE(BigInt(id), PAGE.id);
  node.writeUInt16LE(kind, PAGE.kind);
  node.writeUInt16LE(count, PAGE.count);
  node.writeUInt32LE(span - 1, PAGE.overflow);
  return node;
}
