import type { MethodDefinition, ServiceDefinition } from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { SCHEMA } from '../../generated/public/schema.js';

/** These must match `generate:public` in package.json, or the generated types are wrong. */
const CONVERSION = { longs: String, enums: String, defaults: true, oneofs: true };

/** Everything that a learner's client port serves: `synod.v1` and etcd's API. */
const root = protobuf.Root.fromJSON(JSON.parse(SCHEMA));
const methods = new Map<string, MethodDefinition<object, unknown>>();

/** The full names of all services, such as `synod.v1.LogService` and `etcdserverpb.KV`. */
export function publicServiceNames(within: protobuf.NamespaceBase = root): string[] {
  return within.nestedArray.flatMap((inner) => {
    if (inner instanceof protobuf.Service) return inner.fullName.slice(1);
    return inner instanceof protobuf.Namespace ? publicServiceNames(inner) : [];
  });
}

export function publicService(name: string): ServiceDefinition {
  const names = Object.keys(root.lookupService(name).methods);
  return Object.fromEntries(names.map((method) => [method, publicMethod(`${name}/${method}`)]));
}

/** A method by its path, such as `etcdserverpb.KV/Range`. */
export function publicMethod<Request, Response>(path: string): MethodDefinition<Request, Response> {
  const method = methods.get(path) ?? defineMethod(path);
  methods.set(path, method);
  return method as unknown as MethodDefinition<Request, Response>;
}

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

function defineMethod(path: string): MethodDefinition<object, unknown> {
  const [service = '', name = ''] = path.split('/');
  const method = root.lookupService(service).methods[name];
  if (method === undefined) throw new Error(`the protos have no method ${path}`);
  const [request, response] = [method.resolvedRequestType, method.resolvedResponseType].map((type) =>
    publicCodec<object, object>(type?.fullName ?? ''),
  ) as [Codec<object, object>, Codec<object, object>];
  return {
    path: `/${path}`,
    requestStream: method.requestStream === true,
    responseStream: method.responseStream === true,
    requestSerialize: request.encode,
    requestDeserialize: request.decode,
    responseSerialize: (message) => response.encode(message as object),
    responseDeserialize: response.decode,
  };
}
