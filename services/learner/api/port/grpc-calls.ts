import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { status } from '@grpc/grpc-js';
import { GrpcFraming } from '../../../../lib/runtime/grpc-framing.js';
import type { GrpcServer } from '../../../../lib/runtime/grpc-server.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { ClientContext } from './context.js';
import { Exchange } from './exchange.js';
import { GrpcWire } from './grpc-wire.js';
import { Http2Connection } from './http2-connection.js';
import { statusOf } from './server-stream.js';

/** All that a call of health or reflection may send. grpc-js queues their answers whether they are read or not. */
export const MAX_LIBRARY_REQUEST_BYTES = 16 * 1024;
const UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

/**
 * Serves the router's methods on HTTP/2 streams. grpc-js shows a request only when all of it is in memory, and takes a
 * reply only whole, so here it keeps just health, reflection and the calls that name no method.
 */
export class GrpcCalls {
  private readonly links = new WeakMap<object, Http2Connection>();
  private readonly privileged = new Set<Http2Connection>();

  constructor(
    private readonly context: ClientContext,
    private readonly grpc: GrpcServer,
  ) {
    grpc.intercept = this.intercept;
  }

  /** Hands over a connection that speaks HTTP/2. */
  readonly accept = (stream: Duplex, socket: Socket): void => {
    const connection = this.context.connections.of(socket);
    this.grpc.accept(stream, (session) => {
      this.links.set(session, new Http2Connection(session, connection, socket, this.privileged));
    });
  };

  /** Returns false if grpc-js should serve it. */
  private readonly intercept = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders): boolean => {
    const { router, traffic } = this.context;
    const { session } = stream;
    const link = session && this.links.get(session);
    if (!link) return false;
    const path = headers[':path']?.slice(1) ?? '';
    const method = headers['content-type']?.startsWith('application/grpc') ? router.methods.get(path) : undefined;
    const wire = new GrpcWire(stream, link, method?.kind === 'stream');
    stream.on('error', ignore);
    if (method === undefined) return this.countForLibrary(stream, link, wire);
    const leftMs = timeLeftMs(headers['grpc-timeout']);
    if (Number.isNaN(leftMs)) {
      wire.end(statusOf(new RpcError(status.INTERNAL, 'the grpc-timeout is malformed')));
      return true;
    }
    link.connection.usage.introduce(headers['user-agent']);
    const exchange = new Exchange(traffic, method, {
      connection: link.connection,
      flow: link,
      source: stream,
      framing: new GrpcFraming(router.maxMessageBytes(path), String(headers['grpc-encoding'] ?? 'identity')),
      wire,
      leftMs,
      needsLeader: headers.hasleader === 'true',
      token: String(headers.token ?? headers.authorization ?? ''),
      socket: link.socket,
    });
    // This comes at once, and so before the end of the requests, which a cancelled stream has too.
    stream.on('aborted', () => {
      wire.countReset();
      exchange.over();
    });
    // Node's client cancels by closing its side first.
    if (method.streamsRequests) stream.on('end', () => stream.headersSent && wire.countReset());
    stream.on('close', () => exchange.over());
    exchange.start();
    return true;
  };

  /** Returns true if it has refused the call. */
  private countForLibrary(stream: ServerHttp2Stream, link: Http2Connection, wire: GrpcWire): boolean {
    try {
      stream.once('close', this.context.admission.call(link.name));
    } catch (error) {
      wire.end(statusOf(error as RpcError));
      return true;
    }
    let bytes = 0;
    link.connection.calls++;
    stream.once('aborted', wire.countReset).once('close', () => link.connection.callEnded());
    // It may answer without reading, and a stream closes only once it has been read.
    stream.once('finish', () => stream.resume());
    // grpc-js pauses the stream between messages.
    stream.pause().on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes > MAX_LIBRARY_REQUEST_BYTES) wire.cut();
    });
    return false;
  }
}

/** NaN if the header is malformed. */
function timeLeftMs(header: string | string[] | undefined): number {
  if (header === undefined) return Number.POSITIVE_INFINITY;
  const [, amount, unit = ''] = /^(\d{1,8})\s*([HMSmun])$/.exec(String(header)) ?? [];
  return Number(amount) * (UNIT_MS[unit] ?? Number.NaN);
}

function ignore(): void {}
