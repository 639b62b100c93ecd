import { isUtf8 } from 'node:buffer';
import { SynodError } from './errors.js';

/** A key or a value. A string is stored as UTF-8. */
export type Bytes = string | Uint8Array;

/** One key, the keys with a prefix, or those from `from` up to but not including `to`. */
export type Keys = Bytes | { prefix: Bytes } | { from: Bytes; to?: Bytes };

/** Stored bytes. */
export class Value {
  constructor(readonly value: Buffer) {}

  /** The value read as UTF-8. */
  get text(): string {
    return this.value.toString();
  }

  /**
   * A key or a value is a string if it is UTF-8, and otherwise as Node writes a `Buffer`. So `Buffer.from` gives its
   * bytes back in both cases. A lease's id is a decimal string, for `BigInt`.
   */
  toJSON(): Record<string, unknown> {
    const fields = Object.entries(this).map(([name, field]) => [name, jsonOf(field)]);
    return { ...Object.fromEntries(fields), ...(isUtf8(this.value) && { text: this.text }) };
  }
}

function jsonOf(field: unknown): unknown {
  if (typeof field === 'bigint') return field.toString();
  return Buffer.isBuffer(field) && isUtf8(field) ? field.toString() : field;
}

export function isBytes(value: unknown): value is Bytes {
  return typeof value === 'string' || value instanceof Uint8Array;
}

export function checkBytes(value: Bytes): Bytes {
  if (isBytes(value)) return value;
  throw new SynodError('invalid', `a key or value must be a string or a Uint8Array, not ${typeof value}`);
}

export function toBuffer(value: Bytes): Buffer {
  return Buffer.from(checkBytes(value));
}

/** As a key it is the lowest there is; as a range's end it means that there is none. */
const ZERO = Buffer.of(0);

/** Keys as etcd's API writes them. */
export function keyRange(keys: Keys): { key: Buffer; range_end?: Buffer } {
  if (isBytes(keys) || typeof keys !== 'object' || keys === null) return { key: toBuffer(keys) };
  checkRange(keys);
  if ('prefix' in keys) {
    const prefix = toBuffer(keys.prefix);
    return { key: prefix.length > 0 ? prefix : ZERO, range_end: endOfPrefix(prefix) };
  }
  const from = toBuffer(keys.from);
  const to = keys.to === undefined ? undefined : toBuffer(keys.to);
  // On the wire these two mean "one key" and "no end", so a delete would take keys that were not asked for.
  if (to?.length === 0 || to?.equals(ZERO))
    throw new SynodError('invalid', 'no key sorts before the end of this range');
  return { key: from.length > 0 ? from : ZERO, range_end: to ?? ZERO };
}

/** A field that was passed over would widen the range: without its end, it reaches to the last key. */
function checkRange(range: { prefix?: Bytes; from?: Bytes; to?: Bytes }): void {
  const refusal = (problem: string): SynodError =>
    new SynodError('invalid', `${problem}: give one key, { prefix }, { from } or { from, to }`);
  if (Array.isArray(range)) throw refusal('a list of keys is not a range');
  const stray = Object.keys(range).find((name) => name !== 'prefix' && name !== 'from' && name !== 'to');
  if (stray !== undefined) throw refusal(`a range has no field ${JSON.stringify(stray)}`);
  if ((range.prefix ?? range.from) === undefined) throw refusal('the range has no start');
  if (range.prefix !== undefined && (range.from ?? range.to) !== undefined) {
    throw refusal('a range with a prefix cannot also have from or to');
  }
}

function endOfPrefix(prefix: Buffer): Buffer {
  const last = prefix.findLastIndex((byte) => byte !== 0xff);
  if (last < 0) return ZERO;
  const end = Buffer.from(prefix.subarray(0, last + 1));
  end.writeUInt8(end.readUInt8(last) + 1, last);
  return end;
}
