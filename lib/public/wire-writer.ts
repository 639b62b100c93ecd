import { DELIMITED } from './wire-types.js';

/** A tag and the longest varint. */
const FIELD_HEAD_BYTES = 16;
/** `reset` lets go of a buffer that grew beyond this. */
const KEPT_BYTES = 512 * 1024;
/** Up to here a loop copies faster than a call into native code. */
const LOOP_BYTES = 48;

/** Writes protobuf fields into one growing buffer. Numbers and flags that are zero are left out, as in proto3. */
export class WireWriter {
  buffer: Buffer;
  length = 0;

  constructor(private readonly initialBytes = 256) {
    this.buffer = Buffer.allocUnsafe(initialBytes);
  }

  reset(): this {
    this.length = 0;
    if (this.buffer.length > KEPT_BYTES) this.buffer = Buffer.allocUnsafe(this.initialBytes);
    return this;
  }

  /** A safe integer that is not negative. */
  uint(field: number, value: number): this {
    if (value === 0) return this;
    this.reserve(FIELD_HEAD_BYTES);
    this.varint(field * 8);
    this.varint(value);
    return this;
  }

  /** An int64 or a uint64. */
  bigint(field: number, value: bigint): this {
    if (value === 0n) return this;
    this.reserve(FIELD_HEAD_BYTES);
    this.varint(field * 8);
    let rest = BigInt.asUintN(64, value);
    for (; rest > 0x7fn; rest >>= 7n) this.buffer[this.length++] = Number(rest & 0x7fn) | 0x80;
    this.buffer[this.length++] = Number(rest);
    return this;
  }

  bool(field: number, value: boolean): this {
    return this.uint(field, value ? 1 : 0);
  }

  /** Written even if empty, as an element of a repeated field must be. */
  bytes(field: number, value: Uint8Array): this {
    this.head(field, value.length);
    return this.raw(value);
  }

  /** The same for a part of a buffer, without making a view of it. */
  part(field: number, source: Buffer, start: number, end: number): this {
    this.head(field, end - start);
    return this.rawPart(source, start, end);
  }

  /** Only the start of such a field. Its `size` bytes are sent apart. */
  announce(field: number, size: number): this {
    this.reserve(FIELD_HEAD_BYTES);
    this.varint(field * 8 + DELIMITED);
    this.varint(size);
    return this;
  }

  /** A string from `WireReader.latin1`. */
  latin1(field: number, value: string): this {
    this.head(field, value.length);
    const { buffer, length } = this;
    if (value.length > LOOP_BYTES) buffer.write(value, length, 'latin1');
    else for (let at = 0; at < value.length; at++) buffer[length + at] = value.charCodeAt(at);
    this.length += value.length;
    return this;
  }

  /** Fields that are already encoded. */
  raw(fields: Uint8Array): this {
    this.reserve(fields.length);
    this.buffer.set(fields, this.length);
    this.length += fields.length;
    return this;
  }

  rawPart(source: Buffer, start: number, end: number): this {
    if (end - start > LOOP_BYTES) return this.raw(end - start === source.length ? source : source.subarray(start, end));
    this.reserve(end - start);
    const { buffer } = this;
    let { length } = this;
    for (let at = start; at < end; at++) buffer[length++] = source[at] as number;
    this.length = length;
    return this;
  }

  /** Starts a nested message. Give the returned mark to `close` after its fields. */
  open(field: number): number {
    this.head(field, 0);
    return this.length;
  }

  /** `absentBytes` belong in the message and are sent apart. */
  close(mark: number, absentBytes = 0): this {
    const present = this.length - mark;
    const size = present + absentBytes;
    // `open` left one byte for the size.
    let extra = 0;
    for (let rest = size; rest > 0x7f; rest >>>= 7) extra++;
    if (extra > 0) {
      this.reserve(extra);
      this.buffer.copyWithin(mark + extra, mark, this.length);
    }
    this.length = mark - 1;
    this.varint(size);
    this.length += present;
    return this;
  }

  /** What was written, valid until the next `reset`. */
  view(start = 0, end = this.length): Buffer {
    return this.buffer.subarray(start, end);
  }

  /** A copy of what was written, and after it the bytes that were announced last. */
  finish(announced?: Uint8Array): Buffer {
    const { buffer, length } = this;
    const copy = Buffer.allocUnsafe(length + (announced?.length ?? 0));
    if (length > LOOP_BYTES) buffer.copy(copy, 0, 0, length);
    else for (let at = 0; at < length; at++) copy[at] = buffer[at] as number;
    if (announced !== undefined) copy.set(announced, length);
    return copy;
  }

  /** What was written, which it then forgets. A large buffer is handed over without a copy. */
  take(): Buffer {
    const written = this.length > KEPT_BYTES && this.length > this.buffer.length / 2 ? this.view() : this.finish();
    this.reset();
    return written;
  }

  private head(field: number, size: number): void {
    this.reserve(FIELD_HEAD_BYTES + size);
    this.varint(field * 8 + DELIMITED);
    this.varint(size);
  }

  private varint(value: number): void {
    let rest = value;
    for (; rest > 0x7fff_ffff; rest = Math.floor(rest / 128)) this.buffer[this.length++] = (rest % 128) | 0x80;
    for (; rest > 0x7f; rest >>>= 7) this.buffer[this.length++] = (rest & 0x7f) | 0x80;
    this.buffer[this.length++] = rest;
  }

  private reserve(bytes: number): void {
    if (this.length + bytes <= this.buffer.length) return;
    const grown = Buffer.allocUnsafe(Math.max(this.length + bytes, this.buffer.length * 2));
    this.buffer.copy(grown, 0, 0, this.length);
    this.buffer = grown;
  }
}
