import { join } from 'node:path';
import { loadSync, type PackageDefinition } from '@grpc/proto-loader';
import protobuf from 'protobufjs';
import type { Vote } from '../paxos/types.js';
import { PROTO_FOLDER } from '../runtime/protos.js';
import type { AcceptorState, ClientRecord, Entry, LearnerPosition, Register } from './messages.js';

const FILES = ['synod/peer/v1/peer.proto', 'synod/peer/v1/snapshot.proto'];
/** These must match `generate:peer` in package.json, or the generated types are wrong. */
const CONVERSION = { longs: Number, enums: String, defaults: true, oneofs: true };

export const peerDefinition: PackageDefinition = loadSync(FILES, { ...CONVERSION, includeDirs: [PROTO_FOLDER] });

const root = new protobuf.Root();
root.resolvePath = (_origin, target) => join(PROTO_FOLDER, target);
root.loadSync(FILES).resolveAll();

export function peerType(name: string): protobuf.Type {
  return root.lookupType(`synod.peer.v1.${name}`);
}

export interface Codec<T> {
  encode(value: T): Buffer;
  /** Throws if the bytes are malformed. The result's own bytes are views into `bytes`. */
  decode(bytes: Buffer): T;
}

/** The values are already of the right types, so encoding skips proto-loader's converting copy. */
export function codecFor<T extends object>(name: string): Codec<T> {
  const type = peerType(name);
  return {
    encode: (value) => type.encode(value).finish() as Buffer,
    decode(bytes) {
      const value = type.toObject(type.decode(bytes), CONVERSION) as T;
      checkFields(value);
      return value;
    },
  };
}

/** proto3 lets any field be missing and any integer exceed 2^53. The cores rely on neither happening. */
function checkFields(message: object): void {
  for (const key in message) {
    const field: unknown = message[key as keyof object];
    if (field === null) throw new Error(`the field ${key} is missing`);
    if (typeof field === 'number' && !(Math.abs(field) <= Number.MAX_SAFE_INTEGER)) {
      throw new Error(`the field ${key} is out of range`);
    }
    if (typeof field !== 'object' || field instanceof Uint8Array) continue;
    if (!Array.isArray(field)) checkFields(field);
    else if (!(field[0] instanceof Uint8Array)) field.forEach(checkFields);
  }
}

export const entryCodec: Codec<Entry> = codecFor('Entry');
export const voteCodec: Codec<Vote> = codecFor('Vote');
export const registerCodec: Codec<Register> = codecFor('Register');
export const acceptorStateCodec: Codec<AcceptorState> = codecFor('AcceptorState');
export const positionCodec: Codec<LearnerPosition> = codecFor('LearnerPosition');
export const clientRecordCodec: Codec<ClientRecord> = codecFor('ClientRecord');
