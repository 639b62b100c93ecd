import { WireReader } from '../../../../lib/public/wire-reader.js';
import type { WireWriter } from '../../../../lib/public/wire-writer.js';
import type { Placed } from '../disk/pages.js';

export const NO_BYTES: Buffer = Buffer.alloc(0);
/** What a version takes in memory besides its key, for the quota. */
const INDEX_BYTES = 192;

const BLOCK_ROWS = 4096;
/** A row is 64 bytes: six columns of 64 bits, and then four of 32. */
const WIDE = { perRow: 8, modRevision: 0, createRevision: 1, version: 2, until: 3, page: 4, lease: 5 } as const;
const NARROW = { perRow: 16, older: 12, offset: 13, size: 14, order: 15 } as const;

class Block {
  readonly wide = new Float64Array(BLOCK_ROWS * WIDE.perRow);
  readonly exact = new BigInt64Array(this.wide.buffer);
  readonly narrow = new Int32Array(this.wide.buffer);
  readonly keys: string[] = new Array(BLOCK_ROWS).fill('');

  constructor(readonly table: VersionTable) {}
}

/**
 * All versions, as rows of typed arrays. As objects, a million of them would take twice the memory, and the garbage
 * collector would have to copy each new one and visit every old one.
 */
export class VersionTable {
  private readonly blocks: Block[] = [];
  /** Free rows form a list, through their column `older`. */
  private firstFree: Version | undefined;
  /** Id 0 stands for none. */
  private nextId = 1;

  /** The most that were ever in use at once. */
  get rows(): number {
    return this.nextId - 1;
  }

  get(id: number): Version {
    return new Version(id, this.blocks[Math.trunc(id / BLOCK_ROWS)] as Block, id % BLOCK_ROWS);
  }

  find(id: number): Version | undefined {
    return id === 0 ? undefined : this.get(id);
  }

  /** What the key whose newest version is `headId` held at `revision`. It may pass millions, so it makes no views. */
  visibleAt(headId: number, revision: number): Version | undefined {
    for (let id = headId; id !== 0; ) {
      const block = this.blocks[Math.trunc(id / BLOCK_ROWS)] as Block;
      const row = id % BLOCK_ROWS;
      if ((block.wide[row * WIDE.perRow + WIDE.modRevision] as number) <= revision) {
        return block.wide[row * WIDE.perRow + WIDE.version] === 0 ? undefined : new Version(id, block, row);
      }
      id = block.narrow[row * NARROW.perRow + NARROW.older] as number;
    }
    return undefined;
  }

  add(key: string, createRevision: number, modRevision: number, version: number, lease: bigint): Version {
    const id = this.firstFree?.id ?? this.nextId++;
    this.firstFree = this.firstFree?.older;
    if (id >= this.blocks.length * BLOCK_ROWS) this.blocks.push(new Block(this));
    return this.get(id).reset(key, createRevision, modRevision, version, lease);
  }

  /** Adds the version that an encoded `mvccpb.KeyValue` describes. */
  decode(reader: WireReader): Version {
    let key = '';
    let createRevision = 0;
    let modRevision = 0;
    let version = 0;
    let lease = 0n;
    while (reader.next()) {
      if (reader.field === 1) key = reader.latin1();
      else if (reader.field === 2) createRevision = reader.int();
      else if (reader.field === 3) modRevision = reader.int();
      else if (reader.field === 4) version = reader.int();
      else if (reader.field === 6) lease = reader.bigint();
      else reader.skip();
    }
    return this.add(key, createRevision, modRevision, version, lease);
  }

  free(version: Version): void {
    version.key = '';
    version.older = this.firstFree;
    this.firstFree = version;
  }
}

/**
 * One put or deletion of a key: a view of its row. Rows are used again after compaction, so keep a view beyond a turn
 * of the event loop only under a hold or a pin. The value is in the pages, inside an encoded `mvccpb.KeyValue`.
 */
export class Version implements Placed {
  constructor(
    readonly id: number,
    private readonly block: Block,
    private readonly row: number,
  ) {}

  /** One character for each byte. */
  get key(): string {
    return this.block.keys[this.row] as string;
  }

  set key(key: string) {
    this.block.keys[this.row] = key;
  }

  get modRevision(): number {
    return this.wide(WIDE.modRevision);
  }

  get createRevision(): number {
    return this.wide(WIDE.createRevision);
  }

  /** Counts the puts since the key was created; 0 for a deletion. */
  get version(): number {
    return this.wide(WIDE.version);
  }

  get deleted(): boolean {
    return this.version === 0;
  }

  get lease(): bigint {
    return this.block.exact[this.row * WIDE.perRow + WIDE.lease] as bigint;
  }

  /** The revision of the next version of this key; 0 while there is none. */
  get until(): number {
    return this.wide(WIDE.until);
  }

  set until(revision: number) {
    this.block.wide[this.row * WIDE.perRow + WIDE.until] = revision;
  }

  /** The version before, until compaction drops it. */
  get older(): Version | undefined {
    return this.block.table.find(this.narrow(NARROW.older));
  }

  set older(version: Version | undefined) {
    this.block.narrow[this.row * NARROW.perRow + NARROW.older] = version?.id ?? 0;
  }

  /** The low 32 bits of its position in the history. While loading, its order within its revision. */
  get order(): number {
    return this.narrow(NARROW.order);
  }

  set order(order: number) {
    this.block.narrow[this.row * NARROW.perRow + NARROW.order] = order;
  }

  get page(): number {
    return this.wide(WIDE.page);
  }

  get offset(): number {
    return this.narrow(NARROW.offset);
  }

  get size(): number {
    return this.narrow(NARROW.size);
  }

  /** What it counts against the quota. */
  get cost(): number {
    return costOfVersion(this.key.length, this.size);
  }

  place(page: number, offset: number, size: number): void {
    const { block, row } = this;
    block.wide[row * WIDE.perRow + WIDE.page] = page;
    block.narrow[row * NARROW.perRow + NARROW.offset] = offset;
    block.narrow[row * NARROW.perRow + NARROW.size] = size;
  }

  reset(key: string, createRevision: number, modRevision: number, version: number, lease: bigint): this {
    const { wide, exact } = this.block;
    const start = this.row * WIDE.perRow;
    wide[start + WIDE.modRevision] = modRevision;
    wide[start + WIDE.createRevision] = createRevision;
    wide[start + WIDE.version] = version;
    exact[start + WIDE.lease] = lease;
    this.key = key;
    this.until = 0;
    this.older = undefined;
    return this;
  }

  /** Whether a read at `revision` sees it. */
  visibleAt(revision: number): boolean {
    return !this.deleted && this.modRevision <= revision && (this.until === 0 || this.until > revision);
  }

  /** Writes the fields of a `mvccpb.KeyValue`. */
  encode(writer: WireWriter, value: Buffer): void {
    writer.latin1(1, this.key).uint(2, this.createRevision).uint(3, this.modRevision).uint(4, this.version);
    if (value.length > 0) writer.bytes(5, value);
    writer.bigint(6, this.lease);
  }

  private wide(column: number): number {
    return this.block.wide[this.row * WIDE.perRow + column] as number;
  }

  private narrow(column: number): number {
    return this.block.narrow[this.row * NARROW.perRow + column] as number;
  }
}

/** What a version counts against the quota. `size` is that of its encoded `mvccpb.KeyValue`. */
export function costOfVersion(keyBytes: number, size: number): number {
  return size + keyBytes + INDEX_BYTES;
}

/** What the key whose newest version is `head` held at `revision`. */
export function versionAt(head: Version | undefined, revision: number): Version | undefined {
  let version = head;
  while (version !== undefined && version.modRevision > revision) version = version.older;
  return version?.deleted ? undefined : version;
}

/** Of an encoded `mvccpb.KeyValue`. */
export function isDeletion(keyValue: Buffer): boolean {
  for (const reader = new WireReader(keyValue); reader.next(); reader.skip()) if (reader.field === 4) return false;
  return true;
}

/** The value inside an encoded `mvccpb.KeyValue`. */
export function valueIn(keyValue: Buffer): Buffer {
  for (const reader = new WireReader(keyValue); reader.next(); reader.skip()) {
    if (reader.field === 5) return reader.bytes();
  }
  return NO_BYTES;
}
