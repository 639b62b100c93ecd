import { join } from 'node:path';
import type { MethodDefinition, ServiceDefinition } from '@grpc/grpc-js';
import { loadSync, type PackageDefinition } from '@grpc/proto-loader';
import protobuf from 'protobufjs';
import { PROTO_FOLDER } from '../runtime/protos.js';

const FILES = [
  ...['cluster', 'command', 'log', 'register', 'state'].map((name) => `synod/v1/${name}.proto`),
  ...['auth', 'cluster', 'election', 'kv', 'lease', 'lock', 'maintenance', 'watch'].map((name) => `etcd/${name}.proto`),
];

/** These must match `generate:public` in package.json, or the generated types are wrong. */
const CONVERSION = { longs: String, enums: String, defaults: true, oneofs: true };

/** Everything that a learner's client port serves: `synod.v1` and etcd's API. */
export const publicDefinition: PackageDefinition = loadSync(FILES, {
  ...CONVERSION,
  keepCase: true,
  includeDirs: [PROTO_FOLDER],
});

/** A service by its full name, such as `synod.v1.LogService` or `etcdserverpb.KV`. */
export function publicService(name: string): ServiceDefinition {
  const service = publicDefinition[name];
  if (service === undefined || 'format' in service) throw new Error(`the protos have no service ${name}`);
  return service as ServiceDefinition;
}

/** A method by its path, such as `etcdserverpb.KV/Range`. */
export function publicMethod<Request, Response>(path: string): MethodDefinition<Request, Response> {
  const [service = '', name = ''] = path.split('/');
  const method = publicService(service)[name];
  if (method === undefined) throw new Error(`the protos have no method ${path}`);
  return method;
}

const root = new protobuf.Root();
root.resolvePath = (_origin, target) => join(PROTO_FOLDER, target);
root.loadSync(FILES, { keepCase: true }).resolveAll();

/** protobuf.js's own view of a message, for code that works with its readers and writers. */
export function publicType(name: string): protobuf.Type {
  return root.lookupType(name);
}

export interface Codec<Input, Output> {
  encode(message: Input): Buffer;
  /** Throws if the bytes are malformed. Bytes fields are views into `bytes`. */
  decode(bytes: Uint8Array): Output;
}

/** Encodes and decodes one message as gRPC calls do. Give it the generated types `X` and `X__Output`. */
export function publicCodec<Input extends object, Output>(name: string): Codec<Input, Output> {
  const type = publicType(name);
  return {
    encode: (message) => type.encode(type.fromObject(message)).finish() as Buffer,
    decode: (bytes) => type.toObject(type.decode(bytes), CONVERSION) as Output,
  };
}
