import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { RpcError } from '../../../../../lib/runtime/rpc-error.js';
import type { ClientContext } from '../../port/context.js';
import { Exchange } from '../../port/exchange.js';
import { NOT_BUILT } from '../not-built.js';
import { sendFailure, sendPage } from './http-replies.js';
import { JsonFraming } from './json-reader.js';
import { JsonWire } from './json-wire.js';
import { answerProbe } from './probes.js';
import { ROUTES } from './routes.js';

/** A connection that has no stream open is closed after this much silence. */
const IDLE_MS = 10 * 60_000;
const SHUTDOWN_GRACE_MS = 1000;

/** etcd's API as JSON over HTTP/1.1, with its probes. It calls the same handlers as gRPC does. */
export class Gateway {
  private readonly server: Server;
  /** For each connection, what ends its exchanges that are not over yet. */
  private readonly connections = new Map<Socket, Set<() => void>>();
  private readonly exchanges = new Set<Promise<void>>();

  constructor(private readonly context: ClientContext) {
    this.server = createServer({ keepAliveTimeout: IDLE_MS }, (request, response) => {
      const over = this.follow(request.socket, response);
      this.serve(request, response, over).catch((error: unknown) => sendFailure(response, this.explain(error)));
    }).setTimeout(IDLE_MS);
  }

  /** Hands over a connection that speaks HTTP/1.1. */
  readonly accept = (socket: Socket): void => {
    const unfinished = new Set<() => void>();
    this.connections.set(socket, unfinished);
    socket.once('close', () => {
      this.connections.delete(socket);
      for (const finish of unfinished) finish();
    });
    this.server.emit('connection', socket);
    socket.resume();
  };

  /** Lets calls finish for a moment. End the open exchanges first. */
  async close(): Promise<void> {
    await Promise.race([Promise.all(this.exchanges), sleep(SHUTDOWN_GRACE_MS, undefined, { ref: false })]);
    for (const socket of this.connections.keys()) socket.destroy();
  }

  /** A response that waits behind another in a pipeline is not told when the connection closes. */
  private follow(socket: Socket, response: ServerResponse): Promise<void> {
    const unfinished = this.connections.get(socket);
    const connection = this.context.connections.of(socket);
    connection.calls++;
    const over = new Promise<void>((resolve) => {
      const finish = (): void => {
        if (unfinished?.delete(finish)) connection.callEnded();
        this.exchanges.delete(over);
        resolve();
      };
      unfinished?.add(finish);
      response.once('close', finish);
    });
    this.exchanges.add(over);
    return over;
  }

  private async serve(request: IncomingMessage, response: ServerResponse, over: Promise<void>): Promise<void> {
    const [path = '', query] = (request.url ?? '').split('?');
    const probe = await answerProbe(this.context, path, new URLSearchParams(query));
    if (probe !== undefined) return sendPage(response, probe);
    const name = /^\/v3(?:alpha|beta)?\/(.*)$/.exec(path)?.[1] ?? '';
    const route = ROUTES.get(name);
    const method = route && this.context.router.methods.get(route.path);
    if (route === undefined || method === undefined) {
      const hint = "no such route: this port has /version, /health, /livez, /readyz, /metrics and etcd's v3 API";
      throw NOT_BUILT.find((missing) => missing.route === name)?.error ?? new RpcError(status.NOT_FOUND, hint);
    }
    if (request.method !== 'POST') {
      response.setHeader('allow', 'POST');
      return sendFailure(response, { code: status.UNIMPLEMENTED, details: 'this route takes POST' }, 405);
    }
    // Any web page can make a browser post to the loopback address.
    if (request.headers.origin !== undefined) {
      throw new RpcError(status.PERMISSION_DENIED, 'requests from web pages are refused: leave out the Origin header');
    }
    const { router, traffic, connections } = this.context;
    const { socket, headers } = request;
    if (method.kind !== 'unary') socket.setTimeout(0);
    const connection = connections.of(socket);
    connection.usage.introduce(headers['user-agent']);
    const bodyBytes = Number(headers['content-length'] ?? Number.POSITIVE_INFINITY);
    const exchange = new Exchange(traffic, method, {
      connection,
      flow: connection,
      source: request,
      framing: new JsonFraming(route.request, router.maxMessageBytes(route.path), bodyBytes),
      wire: new JsonWire(response, route.response, method.kind === 'stream'),
      leftMs: Number.POSITIVE_INFINITY,
      needsLeader: headers['grpc-metadata-hasleader'] === 'true',
      token: String(headers['grpc-metadata-token'] ?? headers.authorization ?? ''),
      // As in etcd, a certificate names no user here: it may be that of a proxy, or be sent by a browser unasked.
      socket: undefined,
    });
    exchange.start();
    await over;
    exchange.over();
  }

  /** What the handlers throw has been counted already. */
  private explain(error: unknown): RpcError {
    return error instanceof RpcError ? error : this.context.router.report('etcdserverpb.', 'gateway', error);
  }
}
