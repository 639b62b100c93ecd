import { gunzipSync, inflateSync } from 'node:zlib';
import { status } from '@grpc/grpc-js';
import { malformed } from '../public/wire-reader.js';
import { messageOf, RpcError } from './rpc-error.js';

/** A flag for compression, and the length. */
const PREFIX_BYTES = 5;
const DECOMPRESSORS = new Map([
  ['gzip', gunzipSync],
  ['deflate', inflateSync],
]);

/** Begins a message of `bytes` with its first bytes, or all of them. */
export function framed(bytes: number, start: Buffer): Buffer {
  const out = Buffer.allocUnsafe(PREFIX_BYTES + start.length);
  out[0] = 0;
  out.writeUInt32BE(bytes, 1);
  out.set(start, PREFIX_BYTES);
  return out;
}

/** The headers that end a call. */
export function trailersFor(code: status, details: string): Record<string, string> {
  // By way of bytes, since a lone surrogate in a message would make encodeURI throw.
  return { 'grpc-status': String(code), 'grpc-message': encodeURI(Buffer.from(details).toString()) };
}

/** gRPC's messages, each behind its length. */
export class GrpcFraming {
  expectedBytes = 0;
  private prefixBytes = 0;
  private isCompressed = false;
  private length = 0;
  /** Only the first chunk's part at first, because there may be no room for the whole yet. */
  private body: Buffer | undefined;
  private filled = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly encoding: string,
  ) {}

  /** Takes bytes from `start` on, up to the end of one message. Returns where it stopped. */
  take(chunk: Buffer, start: number): number {
    let at = start;
    for (; this.prefixBytes < PREFIX_BYTES && at < chunk.length; at++) {
      if (this.prefixBytes++ === 0) this.isCompressed = chunk[at] !== 0;
      else this.length = this.length * 256 + (chunk[at] as number);
    }
    this.expectedBytes = PREFIX_BYTES;
    if (this.prefixBytes < PREFIX_BYTES) return at;
    if (this.length > this.maxBytes) throw this.tooLarge();
    this.expectedBytes += this.length;
    const part = chunk.subarray(at, at + this.length - this.filled);
    if (this.body === undefined) this.body = part;
    else {
      if (this.body.length < this.length) this.body = grown(this.body, this.length);
      this.body.set(part, this.filled);
    }
    this.filled += part.length;
    return at + part.length;
  }

  pop(): Buffer | undefined {
    const { body } = this;
    if (body === undefined || this.filled < this.length) return undefined;
    this.body = undefined;
    this.expectedBytes = this.prefixBytes = this.length = this.filled = 0;
    return this.isCompressed ? this.decompress(body) : body;
  }

  end(): void {
    if (this.prefixBytes > 0) throw malformed('it ends in the middle of a message');
  }

  insteadOfOne(): never {
    throw new RpcError(status.INVALID_ARGUMENT, 'this method takes exactly one message');
  }

  private decompress(body: Buffer): Buffer {
    if (this.encoding === 'identity') throw malformed('it is compressed, but names no grpc-encoding');
    const decompress = DECOMPRESSORS.get(this.encoding);
    if (decompress === undefined) throw new RpcError(status.UNIMPLEMENTED, 'compress with gzip or deflate, if at all');
    try {
      return decompress(body, { maxOutputLength: this.maxBytes });
    } catch (error) {
      throw error instanceof RangeError ? this.tooLarge() : malformed(messageOf(error));
    }
  }

  private tooLarge(): RpcError {
    return new RpcError(status.RESOURCE_EXHAUSTED, `Received message larger than max (${this.maxBytes})`);
  }
}

function grown(start: Buffer, bytes: number): Buffer {
  const whole = Buffer.allocUnsafe(bytes);
  whole.set(start);
  return whole;
}
