import type { Long } from '@grpc/proto-loader';
import type { Command } from '../../generated/public/synod/v1/Command.js';
import type { Result } from '../../generated/public/synod/v1/Result.js';
import { commandCodec } from '../../lib/api/commands.js';
import { publicType } from '../../lib/api/protos.js';
import { type Bytes, checkBytes } from '../bytes.js';

/**
 * A message as protobuf.js decodes it, before the conversion to plain objects that gRPC calls add. That conversion
 * prints every 64-bit field as a string, which would cost more than all the rest of a call.
 */
export type Decoded<Message> = { readonly [Name in keyof Message]-?: DecodedField<NonNullable<Message[Name]>> };

type DecodedField<Field> = [Field] extends [(infer Item)[]]
  ? NonNullable<DecodedField<Item>>[]
  : [Field] extends [string | number | boolean]
    ? Field
    : string extends Field
      ? Long extends Field
        ? Long
        : DecodedBytes
      : Decoded<Field> | null;

/** An absent bytes field decodes as an empty array. */
type DecodedBytes = Buffer | readonly never[];

export type DecodedResult = Decoded<Result>;

const EMPTY = Buffer.alloc(0);

export function bufferOf(bytes: DecodedBytes): Buffer {
  return bytes.length === 0 ? EMPTY : (bytes as Buffer);
}

export function bigintOf(long: Long): bigint {
  return long.isZero() ? 0n : (BigInt(long.high) << 32n) | BigInt(long.low >>> 0);
}

/** For a field that the protocol promises. */
export function present<T>(field: T | null | undefined): T {
  if (field === null || field === undefined) throw new Error('the learner sent a reply of the wrong kind');
  return field;
}

export function decoderOf<Message>(name: string): (bytes: Buffer) => Decoded<Message> {
  const type = publicType(name);
  return (bytes) => type.decode(bytes) as unknown as Decoded<Message>;
}

export function encodeCommand(command: Command): Buffer {
  return commandCodec.encode(command);
}

const LENGTH_DELIMITED = 2;

export function tagOf(typeName: string, fieldName: string): number {
  return (present(publicType(typeName).fields[fieldName]).id << 3) | LENGTH_DELIMITED;
}

/**
 * Encodes the three commonest commands in one allocation: a plain append, put and get. Each is a message whose field
 * 1 is a name or a key and whose field 2, if any, is a value. `tag` is that of its field in `Command`.
 */
export function encodeSimpleCommand(tag: number, first: Bytes, second: Bytes | undefined): Buffer {
  const firstBytes = byteLength(first);
  const secondBytes = second === undefined ? 0 : byteLength(second);
  const bodyBytes = fieldSize(firstBytes) + (second === undefined ? 0 : fieldSize(secondBytes));
  const command = Buffer.allocUnsafe(fieldSize(bodyBytes));
  let position = writeFieldHead(command, 0, tag, bodyBytes);
  position = writeField(command, position, (1 << 3) | LENGTH_DELIMITED, first, firstBytes);
  if (second !== undefined) writeField(command, position, (2 << 3) | LENGTH_DELIMITED, second, secondBytes);
  return command;
}

function byteLength(bytes: Bytes): number {
  return typeof bytes === 'string' ? Buffer.byteLength(bytes) : checkBytes(bytes).length;
}

/** Of a length-delimited field with a one-byte tag. */
export function fieldSize(contentBytes: number): number {
  let size = 2 + contentBytes;
  for (let rest = contentBytes; rest > 0x7f; rest >>>= 7) size++;
  return size;
}

/** Returns the position after the field. */
export function writeField(target: Buffer, position: number, tag: number, content: Bytes, bytes: number): number {
  const start = writeFieldHead(target, position, tag, bytes);
  if (typeof content === 'string') target.write(content, start);
  else target.set(content, start);
  return start + bytes;
}

function writeFieldHead(target: Buffer, start: number, tag: number, contentBytes: number): number {
  let position = start;
  let rest = contentBytes;
  target[position++] = tag;
  for (; rest > 0x7f; rest >>>= 7) target[position++] = (rest & 0x7f) | 0x80;
  target[position++] = rest;
  return position;
}
