import { Code, RpcError } from '../runtime/rpc-error.js';
import { DELIMITED, FIXED_32, FIXED_64, VARINT } from './wire-types.js';

export function malformed(cause: string): RpcError {
  return new RpcError(Code.INVALID_ARGUMENT, `malformed message: ${cause}`);
}

/**
 * Reads protobuf fields in place. The commands that a learner applies most are read with this: it allocates next to
 * nothing, checks wire types, and cannot change its verdict on a stored command when a library is upgraded.
 */
export class WireReader {
  /** The number of the field that `next` found. */
  field = 0;
  private type = 0;

  constructor(
    readonly buffer: Buffer,
    public position = 0,
    readonly end = buffer.length,
  ) {}

  /** Moves to the next field, whose value must then be read or skipped. */
  next(): boolean {
    if (this.position >= this.end) return false;
    const tag = this.varint();
    if (tag < 8 || tag > 0xffff_ffff) throw malformed('a field number is out of range');
    this.field = tag >>> 3;
    this.type = tag & 7;
    return true;
  }

  /** An int64, rounded if it is beyond 2^53. */
  int(): number {
    this.expect(VARINT);
    const start = this.position;
    const value = this.varint();
    if (value <= Number.MAX_SAFE_INTEGER) return value;
    this.position = start;
    return Number(this.bigint());
  }

  /** An exact int64. */
  bigint(): bigint {
    this.expect(VARINT);
    const start = this.position;
    if (this.varint() === 0) return 0n;
    let value = 0n;
    for (let at = this.position - 1; at >= start; at--) {
      value = (value << 7n) | BigInt((this.buffer[at] as number) & 0x7f);
    }
    return BigInt.asIntN(64, value);
  }

  bool(): boolean {
    return this.int() !== 0;
  }

  /** Passes over bytes, and returns where they start. They end at `position`. */
  delimited(): number {
    this.expect(DELIMITED);
    return this.advance(this.varint());
  }

  /** A view, not a copy. */
  bytes(): Buffer {
    const start = this.delimited();
    return this.buffer.subarray(start, this.position);
  }

  /** Bytes as a string with one character for each, which sorts as the bytes do. */
  latin1(): string {
    const start = this.delimited();
    return this.buffer.toString('latin1', start, this.position);
  }

  utf8(): string {
    const start = this.delimited();
    return this.buffer.toString(undefined, start, this.position);
  }

  message(): WireReader {
    const start = this.delimited();
    return new WireReader(this.buffer, start, this.position);
  }

  /** What has not been read yet, as a view. */
  rest(): Buffer {
    return this.buffer.subarray(this.position, this.end);
  }

  skip(): void {
    if (this.type === VARINT) this.varint();
    else if (this.type === DELIMITED) this.delimited();
    else if (this.type === FIXED_64) this.advance(8);
    else if (this.type === FIXED_32) this.advance(4);
    else throw malformed(`field ${this.field} has the unknown wire type ${this.type}`);
  }

  private advance(length: number): number {
    const start = this.position;
    if (length > this.end - start) throw malformed(`field ${this.field} is cut short`);
    this.position = start + length;
    return start;
  }

  private expect(type: number): void {
    if (this.type !== type) throw malformed(`field ${this.field} has the wrong wire type`);
  }

  private varint(): number {
    let value = 0;
    // Integer arithmetic for the first 28 bits keeps the common values out of floating point.
    for (let shift = 0; shift < 70 && this.position < this.end; shift += 7) {
      const byte = this.buffer[this.position++] as number;
      value = shift < 28 ? value | ((byte & 0x7f) << shift) : value + (byte & 0x7f) * 2 ** shift;
      if (byte < 0x80) return value;
    }
    throw malformed('a number is cut short or too long');
  }
}
