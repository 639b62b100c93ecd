import type protobuf from 'protobufjs';
import { etcdError } from '../../../../../lib/public/errors.js';
import { messageOf } from '../../../../../lib/runtime/rpc-error.js';
import { UNASKED_BYTES } from '../../port/intake.js';
import type { Framing } from '../../port/request-reader.js';
import { encodeJson, invalidJson } from './json.js';

/** Base64 makes a message a third longer. */
const JSON_BYTES_PER_BYTE = 1.5;
const [QUOTE, BACKSLASH, OPEN, CLOSE, SPACE] = Buffer.from('"\\{} ');
/** A string, or any number. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/gs;

/** Cuts a request's body into the JSON objects that it holds, one after another. */
export class JsonReader {
  private pieces: Buffer[] = [];
  private bytes = 0;
  private depth = 0;
  private inString = false;
  private escaped = false;
  private object: unknown;

  constructor(private readonly maxBytes: number) {}

  /** Of the object under way. */
  get keptBytes(): number {
    return this.bytes;
  }

  /** Takes bytes from `from` on, up to the end of one object. Returns where it stopped. */
  take(chunk: Buffer, from: number): number {
    let start = from;
    for (let at = from; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      if (this.escaped) this.escaped = false;
      else if (this.inString) {
        this.escaped = byte === BACKSLASH;
        this.inString = byte !== QUOTE;
      } else if (byte === OPEN) this.depth++;
      else if (this.depth === 0) {
        if (byte > (SPACE as number)) throw invalidJson('the body must be an object');
        start = at + 1;
      } else if (byte === QUOTE) this.inString = true;
      else if (byte === CLOSE && --this.depth === 0) {
        this.keep(chunk.subarray(start, at + 1));
        this.object = parse(Buffer.concat(this.pieces).toString());
        this.pieces = [];
        this.bytes = 0;
        return at + 1;
      }
    }
    if (start < chunk.length) this.keep(chunk.subarray(start));
    return chunk.length;
  }

  /** The object that `take` has just completed, once. */
  pop(): unknown {
    const { object } = this;
    this.object = undefined;
    return object;
  }

  end(): void {
    if (this.depth > 0) throw invalidJson('the body ends in the middle of an object');
  }

  private keep(piece: Buffer): void {
    this.bytes += piece.length;
    if (this.bytes > this.maxBytes) throw etcdError('requestTooLarge');
    this.pieces.push(piece);
  }
}

/** A body's objects as encoded requests. */
export class JsonFraming implements Framing {
  private readonly reader: JsonReader;
  private readonly mostBytes: number;

  /** `bodyBytes` is infinite if the client did not say. */
  constructor(
    private readonly type: protobuf.Type,
    maxMessageBytes: number,
    bodyBytes: number,
  ) {
    this.reader = new JsonReader(JSON_BYTES_PER_BYTE * maxMessageBytes);
    this.mostBytes = Math.min(JSON_BYTES_PER_BYTE * maxMessageBytes, bodyBytes);
  }

  /** An object does not say how long it is, so it is taken for small until it proves large. */
  get expectedBytes(): number {
    const { keptBytes } = this.reader;
    if (keptBytes === 0) return 0;
    return keptBytes > UNASKED_BYTES ? this.mostBytes : Math.min(this.mostBytes, UNASKED_BYTES);
  }

  take(chunk: Buffer, start: number): number {
    return this.reader.take(chunk, start);
  }

  pop(): Buffer | undefined {
    const object = this.reader.pop();
    return object === undefined ? undefined : encodeJson(this.type, object);
  }

  end(): void {
    this.reader.end();
  }

  /** An empty body is an empty request. */
  insteadOfOne(count: number): Buffer {
    if (count > 0) throw invalidJson('this route takes one object');
    return Buffer.alloc(0);
  }
}

/** Long integers are quoted first, because JSON.parse would round a lease's id. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text.replace(TOKEN, (token) => (/^-?\d{16,}$/.test(token) ? `"${token}"` : token)));
  } catch (error) {
    // Some of the parser's messages quote the text, which may hold a password.
    throw invalidJson(/ in JSON at position \d+/.test(messageOf(error)) ? messageOf(error) : 'it is not well formed');
  }
}
