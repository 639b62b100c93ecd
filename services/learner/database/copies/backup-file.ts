import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { MAX_MESSAGE_BYTES } from '../../../../lib/public/limits.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';

// A backup file: the magic and a version; each part with its length and CRC-32 in front; a length of 0; zeros up to a
// multiple of 512 bytes; and the SHA-256 of all that. The padding is what `etcdctl snapshot save` checks for.

const MAGIC = Buffer.from('SYNODBAK');
/** Version 2 adds the gaps in the revisions, and users. A backup with neither is written as version 1. */
const NEWEST_VERSION = 2;
const HEADER_BYTES = MAGIC.length + 4;
const FRAME_BYTES = 8;
const BLOCK_BYTES = 512;
const DIGEST_BYTES = 32;
/** A part has to fit in a command. */
export const MAX_PART_BYTES = MAX_MESSAGE_BYTES - 1024;

/** Whether a file that starts with these bytes is a backup, or the beginning of one. */
export function isBackup(head: Buffer): boolean {
  return head.subarray(0, MAGIC.length).equals(MAGIC.subarray(0, head.length));
}

/** The pieces of the file that holds these parts. */
export function* encodeBackup(parts: Iterable<Buffer>, version = 1): Generator<Buffer> {
  const digest = createHash('sha256');
  let length = 0;
  const counted = (piece: Buffer): Buffer => {
    digest.update(piece);
    length += piece.length;
    return piece;
  };
  yield counted(Buffer.concat([MAGIC, uint32(version)]));
  for (const part of parts) yield counted(Buffer.concat([uint32(part.length), uint32(crc32(part)), part]));
  const ending = counted(Buffer.alloc(FRAME_BYTES + paddingAfter(length + FRAME_BYTES)));
  yield Buffer.concat([ending, digest.digest()]);
}

/** Gives each part once it has passed its checksum. The file is whole only if this ends without an error. */
export async function* decodeBackup(
  pieces: AsyncIterable<Buffer>,
  onVersion?: (version: number) => void,
): AsyncGenerator<Buffer> {
  const source = pieces[Symbol.asyncIterator]();
  const digest = createHash('sha256');
  let held: Buffer = Buffer.alloc(0);
  let length = 0;
  /** Fewer than `count` only at the end of the file. */
  const takeUpTo = async (count: number): Promise<Buffer> => {
    const gathered = [held];
    for (let size = held.length; size < count; ) {
      const { done, value } = await source.next();
      if (done) break;
      if (value.length > 0) gathered.push(value);
      size += value.length;
    }
    const all = gathered.length > 1 ? Buffer.concat(gathered) : held;
    held = all.subarray(count);
    return all.subarray(0, count);
  };
  const take = async (count: number): Promise<Buffer> => {
    const bytes = await takeUpTo(count);
    if (bytes.length < count) throw unusable(`is cut short after ${length + bytes.length} bytes`);
    digest.update(bytes);
    length += count;
    return bytes;
  };

  const header = await take(HEADER_BYTES);
  if (!header.subarray(0, MAGIC.length).equals(MAGIC)) throw unusable('is not a Synod backup');
  const version = header.readUInt32BE(MAGIC.length);
  if (version < 1 || version > NEWEST_VERSION) {
    throw unusable(
      `has format version ${version} and this release reads up to version ${NEWEST_VERSION}: run a newer Synod`,
    );
  }
  onVersion?.(version);
  for (let frame = await take(FRAME_BYTES); frame.readUInt32BE(0) > 0; frame = await take(FRAME_BYTES)) {
    const start = length;
    const part = frame.readUInt32BE(0) <= MAX_PART_BYTES ? await take(frame.readUInt32BE(0)) : undefined;
    if (part === undefined || crc32(part) !== frame.readUInt32BE(4)) throw unusable(`is damaged near byte ${start}`);
    yield part;
  }
  await take(paddingAfter(length));
  const expected = digest.copy().digest();
  if (!expected.equals(await take(DIGEST_BYTES))) throw unusable('is damaged: its SHA-256 does not match');
  if ((await takeUpTo(1)).length > 0) throw unusable('goes on after its end');
}

function paddingAfter(length: number): number {
  return (BLOCK_BYTES - (length % BLOCK_BYTES)) % BLOCK_BYTES;
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function unusable(why: string): RpcError {
  return new RpcError(Code.INVALID_ARGUMENT, `the backup file ${why}`);
}
