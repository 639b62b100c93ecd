import { WireReader } from '../../../../lib/api/wire-reader.js';
import type { WireWriter } from '../../../../lib/api/wire-writer.js';
import type { Page, Placed } from '../../store/pages.js';

export const NO_BYTES: Buffer = Buffer.alloc(0);
/** What a version takes in memory, for the quota. */
const INDEX_BYTES = 192;

/** One put or deletion of a key. Its value stays in the pages, inside an encoded `mvccpb.KeyValue`. */
export class Version implements Placed {
  page: Page<this> | undefined = undefined;
  index = 0;
  offset = 0;
  size = 0;
  /** The revision of the next version of this key; 0 while there is none. */
  until = 0;
  /** The version before, until compaction drops it. */
  older: Version | undefined = undefined;

  constructor(
    /** One character for each byte. */
    public key: string,
    readonly createRevision: number,
    readonly modRevision: number,
    /** Counts the puts since the key was created; 0 for a deletion. */
    readonly version: number,
    readonly lease: bigint,
  ) {}

  get deleted(): boolean {
    return this.version === 0;
  }

  /** What it counts against the quota. */
  get cost(): number {
    return this.size + this.key.length + INDEX_BYTES;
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

  static decode(reader: WireReader): Version {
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
    return new Version(key, createRevision, modRevision, version, lease);
  }
}

/** What the key whose newest version is `head` held at `revision`. */
export function versionAt(head: Version | undefined, revision: number): Version | undefined {
  let version = head;
  while (version !== undefined && version.modRevision > revision) version = version.older;
  return version?.deleted ? undefined : version;
}

/** The value inside an encoded `mvccpb.KeyValue`. */
export function valueIn(keyValue: Buffer): Buffer {
  for (const reader = new WireReader(keyValue); reader.next(); reader.skip()) {
    if (reader.field === 5) return reader.bytes();
  }
  return NO_BYTES;
}
