import protobuf from 'protobufjs';
import { peerType } from '../../lib/peer/codec.js';
import type { Envelope, Message } from '../../lib/peer/messages.js';

/** The messages in the protos of release 1.0.0, by the number of their last field. */
const BY_LAST_FIELD = {
  1: ['Barrier', 'Install', 'Resign', 'Seal'],
  2: ['BarrierReply', 'ModeSetting', 'Poll', 'RegisterRead', 'RegisterResult', 'StateHash'],
  3: [
    'Ballot',
    'ChangeRefused',
    'FastAccept',
    'Fetch',
    'Member',
    'Prepare',
    'ProposerStatus',
    'Quorums',
    'Register',
    'RegisterPrepare',
    'RegisterReply',
    'RegisterRequest',
    'Sealed',
    'Submit',
    'Voted',
  ],
  4: ['Accept', 'RegisterAccept', 'Value'],
  5: ['Change', 'Membership', 'Promise', 'Vote'],
  6: ['LearnerStatus'],
  7: ['Heartbeat', 'Report'],
  8: ['Fetched'],
  12: ['AcceptorStatus'],
};
const LAST_FIELD = new Map(
  Object.entries(BY_LAST_FIELD).flatMap(([last, names]) => names.map((name) => [name, Number(last)] as const)),
);
const ENVELOPE = peerType('Envelope');

/** What is left of a message that release 1.0.0 has read or written: no later field, and nothing of a later kind. */
export function throughFirstRelease({ clusterId, epoch, message }: Envelope): Envelope | undefined {
  const type = ENVELOPE.fields[message.kind]?.resolvedType;
  if (!(type instanceof protobuf.Type) || !LAST_FIELD.has(type.name)) return undefined;
  return { clusterId, epoch, message: strip(type, message) as Message };
}

function strip(type: protobuf.Type, message: object): object {
  const left: Record<string, unknown> = { ...message };
  for (const { id, name, resolvedType: inner } of type.fieldsArray) {
    const value = left[name];
    if (id > (LAST_FIELD.get(type.name) ?? 0)) left[name] = defaultLike(value);
    else if (value && inner instanceof protobuf.Type)
      left[name] = Array.isArray(value) ? value.map((item) => strip(inner, item)) : strip(inner, value);
  }
  return left;
}

function defaultLike(value: unknown): unknown {
  if (Array.isArray(value)) return [];
  if (Buffer.isBuffer(value)) return Buffer.alloc(0);
  return { number: 0, string: '', boolean: false }[typeof value as string];
}
