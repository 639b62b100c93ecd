import type { MethodDefinition } from '@grpc/grpc-js';
import {
  loadSync,
  type MessageTypeDefinition,
  type PackageDefinition,
  type ServiceDefinition,
} from '@grpc/proto-loader';
import type { Envelope as WireEnvelope } from '../../generated/peer/synod/peer/v1/Envelope.js';
import type { Vote } from '../paxos/types.js';
import { PROTO_FOLDER } from '../runtime/protos.js';
import type { AcceptorState, ClientRecord, Entry, Envelope, LearnerPosition, Message, Register } from './messages.js';

/** The options must match those of `generate:peer` in package.json. */
export const peerDefinition: PackageDefinition = loadSync(
  ['synod/peer/v1/peer.proto', 'synod/peer/v1/snapshot.proto'],
  {
    includeDirs: [PROTO_FOLDER],
    longs: Number,
    enums: String,
    defaults: true,
    oneofs: true,
  },
);

export interface Codec<T> {
  encode(value: T): Buffer;
  /** Throws if the bytes are malformed. The result's own bytes are views into `bytes`. */
  decode(bytes: Buffer): T;
}

function codecFor<T extends object>(name: string): Codec<T> {
  const type = peerDefinition[`synod.peer.v1.${name}`] as unknown as MessageTypeDefinition<T, T>;
  return {
    encode: type.serialize,
    decode(bytes) {
      const value = type.deserialize(bytes);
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

export interface Frame {
  hello?: { name: string; role: string };
  envelopes: Envelope[];
  ping: number;
  pong: number;
}

const wireFrame = codecFor<Omit<Frame, 'envelopes'> & { envelopes: WireEnvelope[] }>('Frame');

export const frameCodec: Codec<Frame> = {
  encode(frame) {
    const envelopes = frame.envelopes.map(({ clusterId, epoch, message }) => ({
      clusterId,
      epoch,
      [message.kind]: message,
    }));
    return wireFrame.encode({ ...frame, envelopes });
  },
  decode(bytes) {
    const frame = wireFrame.decode(bytes);
    const envelopes: Envelope[] = [];
    for (const wire of frame.envelopes) {
      if (wire.kind === undefined) continue;
      const message = Object.assign(wire[wire.kind] as object, { kind: wire.kind }) as Message;
      envelopes.push({ clusterId: wire.clusterId, epoch: wire.epoch, message });
    }
    return { ...frame, envelopes };
  },
};

const { Link } = peerDefinition['synod.peer.v1.PeerService'] as ServiceDefinition;
const same = (bytes: Buffer): Buffer => bytes;

/** Links code their own frames, in order to count the bytes that wait for a slow peer. */
export const linkMethod: MethodDefinition<Buffer, Buffer> = {
  ...(Link as unknown as MethodDefinition<Buffer, Buffer>),
  requestSerialize: same,
  requestDeserialize: same,
  responseSerialize: same,
  responseDeserialize: same,
};
