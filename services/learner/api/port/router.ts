import type { EventEmitter } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import {
  type MethodDefinition,
  type Server,
  type ServerDuplexStream,
  type ServerReadableStream,
  type ServerUnaryCall,
  type sendUnaryData,
  status,
  type UntypedHandleCall,
} from '@grpc/grpc-js';
import { etcdError } from '../../../../lib/public/errors.js';
import { DEFAULT_TIMEOUT_MS, MAX_TIMEOUT_MS } from '../../../../lib/public/limits.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { malformed } from '../../../../lib/public/wire-reader.js';
import type { Logger } from '../../../../lib/runtime/log.js';
import { messageOf, RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Replica } from '../../core/replica.js';
import { awaitingRestoreError } from '../../database/control/control.js';
import type { Database } from '../../database/database.js';
import { type Admission, OverloadError, type Release } from './admission.js';
import type { RequestMetrics } from './request-metrics.js';
import { ServerStream, statusOf } from './server-stream.js';

/** A call fails this much before its deadline, or a tenth of the time, so that the client hears why. */
const DEADLINE_MARGIN_MS = 200;

/** A learner that refuses its clients still answers these, which say why or mend it. */
const ALWAYS_SERVED = new Set([
  'synod.v1.ClusterService/Status',
  'synod.v1.ClusterService/Init',
  'synod.v1.ClusterService/Recover',
  'etcdserverpb.Maintenance/Status',
]);

/** A learner that awaits a restore answers what shows or runs the cluster. `Follow` has an answer of its own. */
const SERVED_BEFORE_RESTORE =
  /^synod\.v1\.(ClusterService\/(?!Backup$)|LogService\/Follow$)|^etcdserverpb\.(Cluster\/|Maintenance\/(Status|Alarm)$)/;

/** What a handler knows of a call, whichever transport brought it. */
export interface Call {
  /** Names the client's connection, for its share of the limits. */
  connection: string;
  /** How long to wait for consensus. */
  timeoutMs: number;
  /** etcd's `hasleader` metadata: fail at once if there is no leader. */
  needsLeader: boolean;
  /** Runs `release` once the reply has left. */
  afterReply(release: Release): void;
}

/** From an encoded request to an encoded response. It fails by throwing a `RpcError`. */
export type UnaryHandler = (request: Buffer, call: Call) => Promise<Buffer>;
/**
 * `requests` gives encoded messages; a call with a single request has it in `requests.request` instead. The stream
 * ends when the handler's promise settles.
 */
export type StreamHandler = (stream: ServerStream, requests: Requests, call: Call) => Promise<void>;
export type Requests = Readable & Writable & { request?: Buffer };

type GrpcCall = Pick<ServerDuplexStream<Buffer, Buffer>, 'getPeer' | 'getDeadline' | 'metadata' | 'cancelled'> &
  EventEmitter;

interface Parts {
  admission: Admission;
  metrics: RequestMetrics;
  replica: Replica;
  database: Database;
  log: Logger;
}

const asIs = (bytes: Buffer): Buffer => bytes;

export function decodeRequest<Request, Response>(method: MethodDefinition<Request, Response>, bytes: Buffer): Request {
  try {
    return method.requestDeserialize(bytes);
  } catch (error) {
    throw malformed(messageOf(error));
  }
}

/**
 * Gives every method of the client port its limits, metrics and error handling. Messages arrive undecoded, because
 * grpc-js would answer a malformed one with INTERNAL, and because most are passed on as they are.
 */
export class Router {
  /** By path, for other transports. They include the limits and the metrics, and throw only `RpcError`s. */
  readonly unaryHandlers = new Map<string, UnaryHandler>();
  /** Likewise. They end the call themselves. */
  readonly streamHandlers = new Map<string, (requests: Requests, call: Call) => Promise<void>>();
  private readonly streams = new Set<ServerStream>();

  constructor(
    private readonly server: Server,
    private readonly parts: Parts,
  ) {}

  /** `operation` is the method's label in the metrics. */
  rawUnary(path: string, operation: string, handle: UnaryHandler): void {
    const { admission, metrics } = this.parts;
    const guarded: UnaryHandler = async (request, call) => {
      const startedMs = performance.now();
      let release: Release | undefined;
      try {
        this.checkServing(path);
        release = admission.request(call.connection, request.length);
        return await handle(request, call);
      } catch (error) {
        throw this.report(path, operation, error);
      } finally {
        release?.();
        if (release !== undefined) metrics.answered(operation, startedMs);
      }
    };
    metrics.expect(operation);
    this.unaryHandlers.set(path, guarded);
    this.register(path, 'unary', (call: ServerUnaryCall<Buffer, Buffer>, answer: sendUnaryData<Buffer>) => {
      guarded(call.request, describe(call)).then(
        (response) => answer(null, response),
        (error: RpcError) => answer(statusOf(error)),
      );
    });
  }

  /** Give it the generated types `XRequest__Output` and `XResponse`. */
  unary<Request, Response>(
    path: string,
    operation: string,
    handle: (request: Request, call: Call) => Promise<Response> | Response,
  ): void {
    const method = publicMethod<Request, Response>(path);
    this.rawUnary(path, operation, async (request, call) =>
      method.responseSerialize(await handle(decodeRequest(method, request), call)),
    );
  }

  /** A method that streams its responses, and perhaps its requests. */
  stream(path: string, operation: string, handle: StreamHandler): void {
    const guarded = async (requests: Requests, call: Call): Promise<void> => {
      const stream = new ServerStream(requests);
      try {
        this.checkServing(path);
        // Not when the handler ends: a client that does not read still holds what was sent to it.
        call.afterReply(this.parts.admission.stream(call.connection));
        this.streams.add(stream);
        stream.onClose(() => this.streams.delete(stream));
        await handle(stream, requests, call);
        stream.end();
      } catch (error) {
        if (!stream.closed) stream.end(this.report(path, operation, error));
      }
    };
    this.streamHandlers.set(path, guarded);
    const type = publicMethod(path).requestStream ? 'bidi' : 'serverStream';
    this.register(path, type, (call: ServerDuplexStream<Buffer, Buffer>) => guarded(call, describe(call)));
  }

  /** A method that is in no proto of ours, and always fails. */
  refuse(path: string, error: RpcError): void {
    const fail = (call: ServerDuplexStream<Buffer, Buffer>): unknown => call.emit('error', statusOf(error));
    this.server.register(`/${path}`, fail, asIs, asIs, 'bidi');
  }

  /** A method that streams only its requests. `isWaiting` says whether the client is still there. */
  upload(
    path: string,
    operation: string,
    handle: (requests: AsyncIterable<Buffer>, isWaiting: () => boolean) => Promise<Buffer>,
  ): void {
    const serve = async (call: ServerReadableStream<Buffer, Buffer>, answer: sendUnaryData<Buffer>): Promise<void> => {
      try {
        this.checkServing(path);
        describe(call).afterReply(this.parts.admission.stream(call.getPeer()));
        answer(null, await handle(call.iterator({ destroyOnReturn: false }), () => !call.cancelled));
      } catch (error) {
        if (!call.cancelled) answer(statusOf(this.report(path, operation, error)));
      }
    };
    this.register(path, 'clientStream', serve);
  }

  /** A blank learner would answer as if the cluster were empty. UNAVAILABLE sends its clients to another. */
  checkServing(path: string): void {
    const { refusal } = this.parts.replica;
    if (refusal !== '' && !ALWAYS_SERVED.has(path)) throw new RpcError(status.UNAVAILABLE, refusal);
    if (this.parts.database.awaitsRestore && !SERVED_BEFORE_RESTORE.test(path)) throw awaitingRestoreError();
  }

  /** Counts a failure, and gives the error that the client should see. */
  report(path: string, operation: string, cause: unknown): RpcError {
    const { database, log, metrics } = this.parts;
    const explained = database.explain(cause);
    let error = explained;
    if (explained instanceof OverloadError && path.startsWith('etcdserverpb.')) error = etcdError('tooManyRequests');
    if (!(error instanceof RpcError)) log.error({ err: error, operation }, 'a request failed unexpectedly');
    const shown = error instanceof RpcError ? error : new RpcError(status.INTERNAL, "see the learner's log");
    metrics.failed(operation, shown.code);
    return shown;
  }

  /** Sends the clients of all open streams to another learner. */
  endStreams(): void {
    for (const stream of this.streams) stream.end(etcdError('stopped'));
  }

  private register(path: string, type: string, handler: UntypedHandleCall): void {
    if (!this.server.register(publicMethod(path).path, handler, asIs, asIs, type)) {
      throw new Error(`${path} is served twice`);
    }
  }
}

/** How long to wait for consensus, in a call that has `leftMs` until its deadline. */
export function timeoutWithin(leftMs: number): number {
  const timeoutMs = Number.isFinite(leftMs) ? leftMs - Math.min(DEADLINE_MARGIN_MS, leftMs / 10) : DEFAULT_TIMEOUT_MS;
  return Math.max(1, Math.min(timeoutMs, MAX_TIMEOUT_MS));
}

function describe(call: GrpcCall): Call {
  return {
    connection: call.getPeer(),
    timeoutMs: timeoutWithin(Number(call.getDeadline()) - Date.now()),
    needsLeader: call.metadata.get('hasleader')[0] === 'true',
    // grpc-js emits this after a normal end too.
    afterReply: (release) => (call.cancelled ? release() : void call.once('cancelled', release)),
  };
}
