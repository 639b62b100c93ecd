import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { FRAME, framesIn, HEAD_BYTES, PREFACE_BYTES } from './http2-frames.js';

// etcdctl 3.4 may give an endpoint's whole URL as a request's authority, and etcd's Go client 3.5.0 gives
// `#initially=[host:port]`. Node's HTTP/2 resets such a stream, and no option changes that. So on their connections the
// authority is replaced before Node sees it, by letters of the same length, which keeps the header tables in step.

/** The largest that a client may send. */
const MAX_FRAME_BYTES = HEAD_BYTES + 16_384;
const FLAGS = { padded: 0x08, priority: 0x20 };
/** In HPACK's static table. */
const AUTHORITY = 1;
const HUFFMAN = 0x80;
/** HPACK's code is canonical, so how many symbols it has of each length in bits is enough to tell them apart. */
const SYMBOLS_OF_LENGTH = [0, 0, 0, 0, 0, 10, 26, 32, 6, 0, 5, 3, 2, 6, 2, 3];
const REFUSED = /[/#?]/;
const REFUSED_CODES = [0b01_1000, 0b1111_1111_1010, 0b11_1111_1100];

/** A connection whose requests are all mended. That takes more work for each, so only those that need it get it. */
export function mending(socket: Socket): Duplex {
  let rest: Buffer = Buffer.alloc(0);
  let prefaceBytes = PREFACE_BYTES;
  const mended = new Duplex({
    read: () => void socket.resume(),
    write: (chunk, _encoding, done) => void socket.write(chunk, done),
    final: (done) => void socket.end(done),
    destroy(error, done) {
      socket.destroy();
      done(error);
    },
  });
  socket.on('data', (chunk: Buffer) => {
    const preface = chunk.subarray(0, prefaceBytes);
    prefaceBytes -= preface.length;
    const found = framesIn(Buffer.concat([rest, chunk.subarray(preface.length)]));
    rest = found.rest;
    if (rest.length > MAX_FRAME_BYTES) socket.destroy();
    else if (!mended.push(Buffer.concat([preface, ...found.frames.map(mendAuthority)]))) socket.pause();
  });
  socket.once('close', () => mended.destroy());
  return mended;
}

/** Gives the frame itself unless it spells out an authority that Node would refuse. */
export function mendAuthority(frame: Buffer): Buffer {
  if (frame[3] !== FRAME.headers) return frame;
  const flags = frame[4] as number;
  let at = HEAD_BYTES + (flags & FLAGS.padded ? 1 : 0) + (flags & FLAGS.priority ? 5 : 0);
  const readNumber = (bits: number): number => {
    const most = 2 ** bits - 1;
    let value = (frame[at++] ?? 0) & most;
    for (let weight = 1, more = value === most; more; weight *= 128) {
      const byte = frame[at++] ?? 0;
      value += (byte & 0x7f) * weight;
      more = byte > 0x7f;
    }
    return value;
  };
  const readString = (): Buffer => {
    const length = readNumber(7);
    at += length;
    return frame.subarray(at - length, at);
  };
  while (at < frame.length) {
    const kind = frame[at] as number;
    // By its first bits: a field of the table, a field to remember, a new size for the table, or any other field.
    const bits = kind >= 0x80 ? 7 : kind >= 0x40 ? 6 : kind >= 0x20 ? 5 : 4;
    const name = readNumber(bits);
    if (bits === 7 || bits === 5) continue;
    if (name === 0) readString();
    const start = at;
    const value = readString();
    if (name !== AUTHORITY || at > frame.length) continue;
    const length = (frame[start] as number) & HUFFMAN ? refusedCodedLength(value) : refusedLength(value);
    if (length === undefined) return frame;
    const mended = Buffer.concat([frame.subarray(0, start), letters(length), frame.subarray(at)]);
    mended.writeUIntBE(mended.length - HEAD_BYTES, 0, 3);
    return mended;
  }
  return frame;
}

function refusedLength(value: Buffer): number | undefined {
  return REFUSED.test(value.toString('latin1')) ? value.length : undefined;
}

/** Nothing also for a symbol that is not printable ASCII. */
function refusedCodedLength(value: Buffer): number | undefined {
  let [symbols, isRefused] = [0, false];
  let [code, bits, firstCode] = [0, 0, 0];
  for (let at = 0; at < 8 * value.length; at++) {
    code = 2 * code + (((value[at >> 3] as number) >> (7 - (at & 7))) & 1);
    firstCode = 2 * (firstCode + (SYMBOLS_OF_LENGTH[bits++] as number));
    const count = SYMBOLS_OF_LENGTH[bits];
    if (count === undefined) return undefined;
    if (code >= firstCode + count) continue;
    symbols++;
    isRefused ||= REFUSED_CODES.includes(code);
    [code, bits, firstCode] = [0, 0, 0];
  }
  return isRefused ? symbols : undefined;
}

/** An HPACK string that is not coded. */
function letters(length: number): Buffer {
  const head = [Math.min(length, 0x7f)];
  let rest = length - 0x7f;
  for (; rest > 0x7f; rest >>= 7) head.push(0x80 | (rest & 0x7f));
  if (rest >= 0) head.push(rest);
  return Buffer.concat([Buffer.from(head), Buffer.alloc(length, 'x')]);
}
