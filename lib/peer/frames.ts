import type { MethodDefinition, ServiceDefinition } from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import type { Envelope as WireEnvelope } from '../../generated/peer/synod/peer/v1/Envelope.js';
import { codecFor, peerDefinition, peerType } from './codec.js';
import type { Envelope, Message } from './messages.js';

export interface Frame {
  hello?: { name: string; role: string };
  envelopes: Envelope[];
  ping: number;
  pong: number;
}

const wireFrame = codecFor<Omit<Frame, 'envelopes'> & { envelopes: WireEnvelope[] }>('Frame');
const ENVELOPE = peerType('Envelope');
/** The key of `Frame.envelopes`: field 2, length-delimited. */
const ENVELOPES_TAG = (2 << 3) | 2;

/** Encodes a frame of this one envelope. Frames put end to end are again a frame, so a broadcast is encoded once. */
export function encodeEnvelope({ clusterId, epoch, message }: Envelope): Buffer {
  const writer = protobuf.Writer.create().uint32(ENVELOPES_TAG).fork();
  return ENVELOPE.encode({ clusterId, epoch, [message.kind]: message }, writer)
    .ldelim()
    .finish() as Buffer;
}

/** Encodes a frame with no envelopes. */
export function encodeSignals(signals: Omit<Frame, 'envelopes'>): Buffer {
  return wireFrame.encode({ ...signals, envelopes: [] });
}

/** Throws if the bytes are malformed. Kinds of message that this release does not know are left out. */
export function decodeFrame(bytes: Buffer): Frame {
  const frame = wireFrame.decode(bytes);
  const envelopes: Envelope[] = [];
  for (const wire of frame.envelopes) {
    const { kind } = wire;
    if (kind === undefined) continue;
    const message = wire[kind] as Message;
    message.kind = kind;
    envelopes.push({ clusterId: wire.clusterId, epoch: wire.epoch, message });
  }
  return { hello: frame.hello, ping: frame.ping, pong: frame.pong, envelopes };
}

const { Link } = peerDefinition['synod.peer.v1.PeerService'] as ServiceDefinition;
const same = (bytes: Buffer): Buffer => bytes;

/** Links code their own frames, in order to count the bytes that wait for a slow peer. */
export const linkMethod: MethodDefinition<Buffer, Buffer> = {
  ...(Link as MethodDefinition<Buffer, Buffer>),
  requestSerialize: same,
  requestDeserialize: same,
  responseSerialize: same,
  responseDeserialize: same,
};
