import { createHash } from 'node:crypto';
import { closeSync, fstatSync, readSync, writeSync } from 'node:fs';

export const PIECE_BYTES = 256 * 1024;

/** Bytes that can be read at any position, and more than once. */
export interface Seekable {
  readonly size: number;
  /** Gives exactly `length` bytes, which must lie within `size`. */
  read(position: number, length: number): Buffer;
}

/** A regular file. It is read by its descriptor, so it stays the same file whatever becomes of its name. */
export class OpenFile implements Seekable {
  size: number;

  constructor(readonly descriptor: number) {
    this.size = fstatSync(descriptor).size;
  }

  read(position: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    for (let done = 0; done < length; ) {
      const count = readSync(this.descriptor, bytes, done, length - done, position + done);
      if (count === 0) throw new Error('the file became shorter while it was being read');
      done += count;
    }
    return bytes;
  }

  write(bytes: Buffer, position = this.size): void {
    for (let done = 0; done < bytes.length; ) {
      done += writeSync(this.descriptor, bytes, done, bytes.length - done, position + done);
    }
    this.size = Math.max(this.size, position + bytes.length);
  }

  close(): void {
    closeSync(this.descriptor);
  }
}

export function* piecesOf(file: Seekable, end = file.size): Generator<Buffer> {
  for (let at = 0; at < end; at += PIECE_BYTES) yield file.read(at, Math.min(PIECE_BYTES, end - at));
}

/** Of the first `length` bytes. */
export function sha256Of(file: Seekable, length: number, progress?: (bytes: number) => void): Buffer {
  const digest = createHash('sha256');
  let bytes = 0;
  for (const piece of piecesOf(file, length)) {
    digest.update(piece);
    bytes += piece.length;
    progress?.(bytes);
  }
  return digest.digest();
}
