import protobuf from 'protobufjs';
import { SCHEMA } from '../../generated/peer/schema.js';
import type { AcceptorState, ClientRecord, Entry, LearnerPosition, Register, VoteRecord } from './messages.js';

/** These must match `generate:peer` in package.json, or the generated types are wrong. */
const CONVERSION = { longs: Number, enums: String, defaults: true, oneofs: true };

const root = protobuf.Root.fromJSON(JSON.parse(SCHEMA));

export function peerType(name: string): protobuf.Type {
  return root.lookupType(`synod.peer.v1.${name}`);
}

export interface Codec<T> {
  encode(value: T): Buffer;
  /** Throws if the bytes are malformed. The result's own bytes are views into `bytes`. */
  decode(bytes: Buffer): T;
}

/** Gives 64-bit fields as numbers. proto3 lets them exceed 2^53, and the cores rely on that not happening. */
export class NumberReader extends protobuf.BufferReader {
  override uint64(): protobuf.Long {
    let value = 0;
    for (let factor = 1; factor < 2 ** 70 && this.pos < this.len; factor *= 128) {
      const byte = this.buf[this.pos++] as number;
      value += (byte & 0x7f) * factor;
      // protobuf.js takes a number wherever it takes a Long.
      if (byte < 0x80) return inRange(value) as unknown as protobuf.Long;
    }
    throw new Error('a number is cut short or too long');
  }

  override double(): number {
    return inRange(super.double());
  }
}

function inRange(value: number): number {
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  throw new Error('a number is out of range');
}

/** Reads the next `length` bytes, or all that are left, into a plain object. */
export function readMessage<T extends object>(type: protobuf.Type, reader: NumberReader, length?: number): T {
  const message = type.toObject(type.decode(reader, length), CONVERSION) as T;
  checkPresence(message);
  return message;
}

/** proto3 lets any field be missing. The cores rely on that happening only to optional ones. */
function checkPresence(message: object): void {
  for (const key in message) {
    const field: unknown = message[key as keyof object];
    if (typeof field !== 'object' || field instanceof Uint8Array) continue;
    if (field === null) throw new Error(`the field ${key} is missing`);
    if (!Array.isArray(field)) checkPresence(field);
    else if (!(field[0] instanceof Uint8Array)) field.forEach(checkPresence);
  }
}

/** The values are already of the right types, so encoding skips proto-loader's converting copy. */
function codecFor<T extends object>(name: string): Codec<T> {
  const type = peerType(name);
  return {
    encode: (value) => type.encode(value).finish() as Buffer,
    decode: (bytes) => readMessage(type, new NumberReader(bytes)),
  };
}

export const entryCodec: Codec<Entry> = codecFor('Entry');
export const voteRecordCodec: Codec<VoteRecord> = codecFor('VoteRecord');
export const registerCodec: Codec<Register> = codecFor('Register');
export const acceptorStateCodec: Codec<AcceptorState> = codecFor('AcceptorState');
export const positionCodec: Codec<LearnerPosition> = codecFor('LearnerPosition');
export const clientRecordCodec: Codec<ClientRecord> = codecFor('ClientRecord');
