import { etcdError } from '../../../../../lib/public/errors.js';
import { MAX_MESSAGE_BYTES } from '../../../../../lib/public/limits.js';
import { messageOf } from '../../../../../lib/runtime/rpc-error.js';
import { invalidJson } from './json.js';

/** Base64 makes a message a third longer. */
export const MAX_JSON_BYTES = 1.5 * MAX_MESSAGE_BYTES;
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

  /** Gives the objects that this chunk completes. */
  push(chunk: Buffer): unknown[] {
    const objects: unknown[] = [];
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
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
        objects.push(parse(Buffer.concat(this.pieces).toString()));
        this.pieces = [];
        this.bytes = 0;
        start = at + 1;
      }
    }
    if (start < chunk.length) this.keep(chunk.subarray(start));
    return objects;
  }

  end(): void {
    if (this.depth > 0) throw invalidJson('the body ends in the middle of an object');
  }

  private keep(piece: Buffer): void {
    this.bytes += piece.length;
    if (this.bytes > MAX_JSON_BYTES) throw etcdError('requestTooLarge');
    this.pieces.push(piece);
  }
}

/** Long integers are quoted first, because JSON.parse would round a lease's id. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text.replace(TOKEN, (token) => (/^-?\d{16,}$/.test(token) ? `"${token}"` : token)));
  } catch (error) {
    throw invalidJson(messageOf(error));
  }
}
