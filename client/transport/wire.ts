import type { Long } from '@grpc/proto-loader';
import type { Command } from '../../generated/public/synod/v1/Command.js';
import type { Result } from '../../generated/public/synod/v1/Result.js';
import { commandCodec } from '../../lib/public/commands.js';
import { publicType } from '../../lib/public/protos.js';
import { WireWriter } from '../../lib/public/wire-writer.js';
import { type Bytes, toBuffer } from '../bytes.js';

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

/** A cluster's id as Synod writes it, from its number in etcd's headers. Empty if there is none. */
export function clusterIdOf(id: bigint): string {
  return id === 0n ? '' : BigInt.asUintN(64, id).toString(16).padStart(16, '0');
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

export function fieldOf(typeName: string, fieldName: string): number {
  return present(publicType(typeName).fields[fieldName]).id;
}

const scratch = new WireWriter(4096);

/**
 * A quicker way to encode the three commonest commands: a plain append, put and get. Each is a message whose field 1
 * is a name or a key and whose field 2, if any, is a value. `field` is its own number in `Command`.
 */
export function encodeSimpleCommand(field: number, first: Bytes, second: Bytes | undefined): Buffer {
  const mark = scratch.reset().open(field);
  scratch.bytes(1, asBytes(first));
  if (second !== undefined) scratch.bytes(2, asBytes(second));
  return scratch.close(mark).finish();
}

function asBytes(value: Bytes): Uint8Array {
  return value instanceof Uint8Array ? value : toBuffer(value);
}
