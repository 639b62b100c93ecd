import { status } from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { RpcError } from '../../../../../lib/runtime/rpc-error.js';

// Messages as etcd's gateway spells them: the proto's field names, bytes in base64, 64-bit numbers as strings, enums
// by name, and no field that has its default value.
//
// This is written by hand because protobuf.js 7.6 and proto3-json-serializer 3.0 both misread requests without a word:
// the lease "abc" becomes no lease, one beyond 64 bits another lease, and a deletion's `rangeEnd` is dropped. Both also
// write zeros out. The price is two to three times the CPU of the faster one.

const BASE64 = /^[\w+/-]*={0,2}$/;
const INTEGER_RANGES: Record<string, [bigint, bigint]> = {
  int64: [-(2n ** 63n), 2n ** 63n - 1n],
  uint64: [0n, 2n ** 64n - 1n],
};
/** Deeper than any valid transaction. */
const MAX_DEPTH = 512;

type Fields = Record<string, unknown>;

export function invalidJson(cause: string): RpcError {
  return new RpcError(status.INVALID_ARGUMENT, `invalid JSON request: ${cause}`);
}

/** Encodes a parsed request. Unknown fields are ignored, as clients rely on. */
export function encodeJson(type: protobuf.Type, json: unknown): Buffer {
  return type.encode(type.fromObject(readMessage(type, json, 0))).finish() as Buffer;
}

export function decodeToJson(type: protobuf.Type, bytes: Buffer): Fields {
  return type.toObject(withoutDefaults(type, type.decode(bytes)), { longs: String, enums: String, bytes: String });
}

function readMessage(type: protobuf.Type, json: unknown, depth: number): Fields {
  if (!isObject(json)) throw invalidJson(`a ${type.name} must be an object`);
  if (depth > MAX_DEPTH) throw invalidJson('it is nested too deeply');
  const fields: Fields = {};
  for (const field of type.fieldsArray) {
    const value = json[field.name] ?? json[protobuf.util.camelCase(field.name)];
    if (value === undefined || value === null) continue;
    if (!field.repeated) fields[field.name] = readValue(field, value, depth);
    else if (Array.isArray(value)) fields[field.name] = value.map((element) => readValue(field, element, depth));
    else throw invalidJson(`${field.name} must be an array`);
  }
  return fields;
}

function readValue({ name, type, resolvedType }: protobuf.Field, value: unknown, depth: number): unknown {
  if (resolvedType instanceof protobuf.Type) return readMessage(resolvedType, value, depth + 1);
  if (resolvedType instanceof protobuf.Enum) {
    // A number is passed on, and is judged as over gRPC.
    if (typeof value === 'number' && value === (value | 0)) return value;
    const known = Object.entries(resolvedType.values).find(([spelling]) => spelling === value);
    if (known === undefined) throw invalidJson(`${name} must be one of ${Object.keys(resolvedType.values).join(', ')}`);
    return known[1];
  }
  if (type === 'bytes') {
    if (typeof value === 'string' && isBase64(value)) return Buffer.from(value, 'base64');
    throw invalidJson(`${name} must be a string in base64`);
  }
  const range = INTEGER_RANGES[type];
  if (range !== undefined) {
    const text = typeof value === 'string' || Number.isSafeInteger(value) ? String(value) : '';
    if (/^-?\d{1,20}$/.test(text) && BigInt(text) >= range[0] && BigInt(text) <= range[1]) return text;
    throw invalidJson(`${name} must be a whole number that fits an ${type}`);
  }
  const expected = type === 'bool' ? 'boolean' : type;
  if (typeof value !== expected) throw invalidJson(`${name} must be a ${expected}`);
  return value;
}

function isBase64(text: string): boolean {
  return BASE64.test(text) && (text.endsWith('=') ? text.length % 4 === 0 : text.length % 4 !== 1);
}

/** A zero that was written out must vanish too: Python takes the string "0" for true. */
function withoutDefaults(type: protobuf.Type, message: protobuf.Message): protobuf.Message {
  const fields = message as unknown as Fields;
  for (const { name, repeated, resolvedType, type: scalar } of type.fieldsArray) {
    const value = fields[name];
    if (!Object.hasOwn(fields, name)) continue;
    if (resolvedType instanceof protobuf.Type) {
      for (const nested of [value].flat()) withoutDefaults(resolvedType, nested as protobuf.Message);
    } else if (!repeated && isDefault(scalar, value)) {
      delete fields[name];
    }
  }
  return message;
}

function isDefault(scalar: string, value: unknown): boolean {
  if (value instanceof Uint8Array) return value.length === 0;
  return scalar in INTEGER_RANGES ? String(value) === '0' : !value;
}

function isObject(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
