import type { MethodDefinition } from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { DELIMITED, FIXED_64, VARINT } from '../public/wire-types.js';
import { NumberReader, peerType, readMessage } from './codec.js';
import type { Greeting } from './core.js';
import { FIRST_RELEASE } from './levels.js';
import type { Envelope, Kind, Mark, Message } from './messages.js';

export interface Hello extends Greeting {
  name: string;
  role: string;
  to: string;
}

export interface Frame {
  hello?: Hello;
  envelopes: Envelope[];
  ping: number;
  pong: number;
}

// Frames and envelopes are put together field by field. protobuf.js's own code for an envelope tries every kind of
// message in turn, which cost more than the message itself.
const [FRAME, ENVELOPE, HELLO, MARK] = [peerType('Frame'), peerType('Envelope'), peerType('Hello'), peerType('Mark')];
const tagOf = (type: protobuf.Type, field: string, wireType: number): number =>
  ((type.fields[field] as protobuf.Field).id << 3) | wireType;
const TAGS = {
  hello: tagOf(FRAME, 'hello', DELIMITED),
  envelope: tagOf(FRAME, 'envelopes', DELIMITED),
  ping: tagOf(FRAME, 'ping', FIXED_64),
  pong: tagOf(FRAME, 'pong', FIXED_64),
  clusterId: tagOf(ENVELOPE, 'clusterId', DELIMITED),
  epoch: tagOf(ENVELOPE, 'epoch', VARINT),
  mark: tagOf(ENVELOPE, 'mark', DELIMITED),
};

interface KindOnWire {
  kind: Kind;
  tag: number;
  type: protobuf.Type;
}

const KINDS = (ENVELOPE.oneofs.kind as protobuf.OneOf).fieldsArray.map(
  ({ name, resolvedType }): KindOnWire => ({
    kind: name as Kind,
    tag: tagOf(ENVELOPE, name, DELIMITED),
    type: resolvedType as protobuf.Type,
  }),
);
const BY_KIND = new Map(KINDS.map((each) => [each.kind, each]));
const BY_TAG = new Map(KINDS.map((each) => [each.tag, each]));

/** Encodes a frame of this one envelope. Frames put end to end are again a frame, so a broadcast is encoded once. */
export function encodeEnvelope({ clusterId, epoch, mark, message }: Envelope): Buffer {
  const { tag, type } = BY_KIND.get(message.kind) as KindOnWire;
  const writer = protobuf.Writer.create().uint32(TAGS.envelope).fork();
  writer.uint32(TAGS.clusterId).string(clusterId).uint32(TAGS.epoch).uint32(epoch);
  if (mark) MARK.encode(mark, writer.uint32(TAGS.mark).fork()).ldelim();
  return type.encode(message, writer.uint32(tag).fork()).ldelim().ldelim().finish() as Buffer;
}

/** Encodes a frame with no envelopes. */
export function encodeSignals(signals: Omit<Frame, 'envelopes'>): Buffer {
  return FRAME.encode(signals).finish() as Buffer;
}

/** Throws if the bytes are malformed. Kinds of message that this release does not know are left out. */
export function decodeFrame(bytes: Buffer): Frame {
  const frame: Frame = { hello: undefined, envelopes: [], ping: 0, pong: 0 };
  for (const reader = new NumberReader(bytes); reader.pos < reader.len; ) {
    const tag = reader.uint32();
    if (tag === TAGS.envelope) readEnvelope(reader, frame.envelopes);
    else if (tag === TAGS.ping) frame.ping = reader.double();
    else if (tag === TAGS.pong) frame.pong = reader.double();
    else if (tag === TAGS.hello) frame.hello = readHello(reader);
    else reader.skipType(tag & 7);
  }
  return frame;
}

function readHello(reader: NumberReader): Hello {
  const hello = readMessage<Hello>(HELLO, reader, reader.uint32());
  if (hello.level === 0) return { ...hello, ...FIRST_RELEASE };
  if (!/^[\w.+-]{1,64}$/.test(hello.version)) throw new Error('the version is not one');
  return hello;
}

function readEnvelope(reader: NumberReader, envelopes: Envelope[]): void {
  const end = reader.uint32() + reader.pos;
  let clusterId = '';
  let epoch = 0;
  let mark: Mark | undefined;
  let message: Message | undefined;
  while (reader.pos < end) {
    const tag = reader.uint32();
    const known = BY_TAG.get(tag);
    if (known) {
      message = readMessage<Message>(known.type, reader, reader.uint32());
      message.kind = known.kind;
    } else if (tag === TAGS.clusterId) clusterId = reader.string();
    else if (tag === TAGS.epoch) epoch = reader.uint32();
    else if (tag === TAGS.mark) mark = readMessage(MARK, reader, reader.uint32());
    else reader.skipType(tag & 7);
  }
  if (reader.pos !== end) throw new Error('a field runs past the end of its envelope');
  if (message) envelopes.push({ clusterId, epoch, mark, message });
}

const same = (bytes: Buffer): Buffer => bytes;

/** Links code their own frames, in order to count the bytes that wait for a slow peer. */
export const linkMethod: MethodDefinition<Buffer, Buffer> = {
  path: '/synod.peer.v1.PeerService/Link',
  requestStream: true,
  responseStream: true,
  requestSerialize: same,
  requestDeserialize: same,
  responseSerialize: same,
  responseDeserialize: same,
};
