import { type MethodDefinition, status } from '@grpc/grpc-js';
import { etcdError } from '../../../../lib/public/errors.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { malformed } from '../../../../lib/public/wire-reader.js';
import type { Logger } from '../../../../lib/runtime/log.js';
import { messageOf, RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Replica } from '../../core/replica.js';
import { awaitingRestoreError, setAsideError } from '../../database/control/control.js';
import type { Database } from '../../database/database.js';
import type { Door } from './access/door.js';
import { entryOf } from './access/methods.js';
import type { Activity } from './activity.js';
import { type Admission, OverloadError, type Release } from './admission.js';
import { type Call, cancelledError, type Reply, type Requests } from './call.js';
import type { RequestMetrics } from './request-metrics.js';
import type { ServerStream } from './server-stream.js';

const RENEW = 'etcdserverpb.Lease/LeaseKeepAlive';

/** A learner that refuses its clients still answers these, which say why or mend it. */
const ALWAYS_SERVED = new Set([
  'synod.v1.ClusterService/Status',
  'synod.v1.ClusterService/Init',
  'synod.v1.ClusterService/Recover',
  'etcdserverpb.Maintenance/Status',
]);

/** A learner that awaits a restore answers what shows or runs the cluster. `Follow` has an answer of its own. */
const SERVED_BEFORE_RESTORE =
  /^synod\.v1\.(ClusterService\/(?!Backup$)|LogService\/Follow$)|^etcdserverpb\.(Auth\/|Cluster\/|Maintenance\/(Status|Alarm)$)/;

/** From an encoded request to an encoded response. It fails by throwing a `RpcError`. */
export type UnaryHandler = (request: Buffer, call: Call) => Promise<Reply>;
/** The stream ends when the handler's promise settles. */
export type StreamHandler = (stream: ServerStream<Reply>, requests: Requests, call: Call) => Promise<void>;

/** `serve` includes the limits and the metrics, and fails only with a `RpcError`. */
type Service =
  /** One that `waits` may take any time, and so counts as a stream. */
  | { kind: 'unary' | 'waits'; streamsRequests: false; serve: UnaryHandler }
  | { kind: 'stream'; streamsRequests: boolean; serve: StreamHandler };
/** As the transports see it. `report` is for the failures that they find themselves. */
export type Method = Service & { report(cause: unknown): RpcError };

interface Parts {
  door: Door;
  admission: Admission;
  metrics: RequestMetrics;
  activity: Activity;
  replica: Replica;
  database: Database;
  log: Logger;
  /** The largest message that this method takes now. */
  maxMessageBytes(path: string): number;
}

export function decodeRequest<Request, Response>(method: MethodDefinition<Request, Response>, bytes: Buffer): Request {
  try {
    return method.requestDeserialize(bytes);
  } catch (error) {
    throw malformed(messageOf(error));
  }
}

/** Gives every method of the client port its door, limits, metrics and errors. Most messages are never decoded. */
export class Router {
  /** By path. */
  readonly methods = new Map<string, Method>();
  readonly maxMessageBytes: (path: string) => number;

  constructor(private readonly parts: Parts) {
    this.maxMessageBytes = parts.maxMessageBytes;
  }

  /** `operation` is the method's label in the metrics. */
  rawUnary(path: string, operation: string, handle: UnaryHandler, kind: 'unary' | 'waits' = 'unary'): void {
    const { door, admission, metrics, activity } = this.parts;
    const entry = entryOf(path);
    const serve: UnaryHandler = async (request, call) => {
      const startedMs = performance.now();
      let release: Release | undefined;
      let failure: RpcError | undefined;
      try {
        this.checkServing(path);
        release =
          kind === 'unary'
            ? admission.request(call.connection, request.length)
            : admission.stream(call.connection, request.length);
        const checking = door.admit(entry, call);
        if (checking !== undefined) await checking;
        return await handle(request, call);
      } catch (error) {
        failure = this.report(path, operation, error);
        throw failure;
      } finally {
        release?.();
        if (release !== undefined) metrics.answered(operation, startedMs);
        // To wait for a lock is not to be slow.
        activity.ended(call, operation, kind === 'waits' ? performance.now() : startedMs, request, failure?.code);
      }
    };
    metrics.expect(operation);
    this.register(path, operation, { kind, streamsRequests: false, serve });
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

  /** A method that streams its responses, its requests, or both. */
  stream(path: string, operation: string, handle: StreamHandler): void {
    const { door, admission } = this.parts;
    const entry = entryOf(path);
    const serve: StreamHandler = async (stream, requests, call) => {
      try {
        this.checkServing(path);
        // Not when the handler ends: a client that does not read still holds what was sent to it.
        const { connection } = call;
        call.afterReply(
          path === RENEW ? admission.renewalStream(connection) : admission.stream(connection, requests.request?.length),
        );
        await door.admit(entry, call);
        if (entry.need && !entry.asksItself)
          stream.onClose(door.hold(call, entry.need, (refusal) => stream.end(refusal)));
        await handle(stream, requests, call);
        stream.end();
      } catch (error) {
        if (!stream.closed) stream.end(this.report(path, operation, error));
      }
    };
    this.register(path, operation, { kind: 'stream', streamsRequests: publicMethod(path).requestStream, serve });
  }

  /** A method that is in no proto of ours, and always fails. */
  refuse(path: string, error: RpcError): void {
    this.register(path, 'unsupported', {
      kind: 'stream',
      streamsRequests: true,
      serve: async (stream) => stream.end(error),
    });
  }

  /** A method that streams only its requests. `isWaiting` says whether the client is still there. */
  upload(
    path: string,
    operation: string,
    handle: (requests: AsyncIterable<Buffer>, isWaiting: () => boolean, call: Call) => Promise<Buffer>,
  ): void {
    this.stream(path, operation, async (stream, requests, call) =>
      stream.send(await handle(oneByOne(stream, requests), () => !stream.closed, call)),
    );
  }

  /** A blank learner would answer as if the cluster were empty. UNAVAILABLE sends its clients to another. */
  checkServing(path: string): void {
    const { refusal } = this.parts.replica;
    if (refusal !== '' && !ALWAYS_SERVED.has(path)) throw new RpcError(status.UNAVAILABLE, refusal);
    if (this.parts.database.machine.isSetAside && !ALWAYS_SERVED.has(path)) throw setAsideError();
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

  private register(path: string, operation: string, service: Service): void {
    if (this.methods.has(path)) throw new Error(`${path} is served twice`);
    this.methods.set(path, { ...service, report: (cause) => this.report(path, operation, cause) });
  }
}

async function* oneByOne(stream: ServerStream<Reply>, requests: Requests): AsyncGenerator<Buffer> {
  const arrived: (Buffer | 'end')[] = [];
  let wake = (): void => {};
  const add = (next: Buffer | 'end'): void => {
    requests.pause();
    arrived.push(next);
    wake();
  };
  stream.onClose(() => wake());
  requests.read(add, () => add('end'));
  for (let next = arrived.shift(); next !== 'end'; next = arrived.shift()) {
    if (stream.closed) throw cancelledError();
    if (next !== undefined) yield next;
    else {
      requests.resume();
      await new Promise<void>((resolve) => (wake = resolve));
    }
  }
}
