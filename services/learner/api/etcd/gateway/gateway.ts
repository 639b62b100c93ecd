import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { DEFAULT_TIMEOUT_MS } from '../../../../../lib/public/limits.js';
import { RpcError } from '../../../../../lib/runtime/rpc-error.js';
import type { ClientContext } from '../../port/context.js';
import type { Call } from '../../port/router.js';
import { NOT_BUILT } from '../not-built.js';
import { sendFailure, sendJson, sendPage } from './http-replies.js';
import { decodeToJson, encodeJson, invalidJson } from './json.js';
import { JsonReader, MAX_JSON_BYTES } from './json-reader.js';
import { type Exchange, JsonStream } from './json-stream.js';
import { answerProbe } from './probes.js';
import { ROUTES, type Route } from './routes.js';

/** A connection that has no stream open is closed after this much silence. */
const IDLE_MS = 10 * 60_000;
/** A request that stalls holds its share of the limits for no longer than this. */
const BODY_TIMEOUT_MS = 30_000;
const TCP_KEEPALIVE_MS = 60_000;
const SHUTDOWN_GRACE_MS = 1000;

/** etcd's API as JSON over HTTP/1.1, with its probes. It calls the same handlers as gRPC does. */
export class Gateway {
  private readonly server: Server;
  /** For each connection, what ends its exchanges that are not over yet. */
  private readonly connections = new Map<Socket, Set<() => void>>();
  private readonly exchanges = new Set<Promise<void>>();

  constructor(private readonly context: ClientContext) {
    this.server = createServer({ keepAliveTimeout: IDLE_MS }, (request, response) => {
      const exchange = { request, response, over: this.follow(request.socket, response) };
      this.serve(exchange).catch((error: unknown) => sendFailure(response, this.explain(error)));
    }).setTimeout(IDLE_MS);
  }

  /** Hands over a connection that speaks HTTP/1.1. */
  readonly accept = (socket: Socket): void => {
    const unfinished = new Set<() => void>();
    this.connections.set(socket, unfinished);
    socket.setKeepAlive(true, TCP_KEEPALIVE_MS).once('close', () => {
      this.connections.delete(socket);
      for (const finish of unfinished) finish();
    });
    this.server.emit('connection', socket);
    socket.resume();
  };

  /** Lets calls finish for a moment. End the router's streams first. */
  async close(): Promise<void> {
    await Promise.race([Promise.all(this.exchanges), sleep(SHUTDOWN_GRACE_MS, undefined, { ref: false })]);
    for (const socket of this.connections.keys()) socket.destroy();
  }

  /** A response that waits behind another in a pipeline is not told when the connection closes. */
  private follow(socket: Socket, response: ServerResponse): Promise<void> {
    const unfinished = this.connections.get(socket);
    const over = new Promise<void>((resolve) => {
      const finish = (): void => {
        unfinished?.delete(finish);
        this.exchanges.delete(over);
        resolve();
      };
      unfinished?.add(finish);
      response.once('close', finish);
    });
    this.exchanges.add(over);
    return over;
  }

  private async serve(exchange: Exchange): Promise<void> {
    const { request, response } = exchange;
    const [path = '', query] = (request.url ?? '').split('?');
    const probe = await answerProbe(this.context, path, new URLSearchParams(query));
    if (probe !== undefined) return sendPage(response, probe);
    const name = /^\/v3(?:alpha|beta)?\/(.*)$/.exec(path)?.[1] ?? '';
    const route = ROUTES.get(name);
    if (route === undefined) {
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
    await this.call(route, exchange);
  }

  private async call(route: Route, exchange: Exchange): Promise<void> {
    const { request, response, over } = exchange;
    const { router } = this.context;
    const { socket, headers } = request;
    const call: Call = {
      connection: `${socket.remoteAddress}:${socket.remotePort}`,
      timeoutMs: DEFAULT_TIMEOUT_MS,
      needsLeader: headers['grpc-metadata-hasleader'] === 'true',
      afterReply: (release) => void over.then(release),
    };
    const unary = router.unaryHandlers.get(route.path);
    if (unary === undefined) {
      socket.setTimeout(0);
      const stream = new JsonStream(route, exchange, (error) => this.explain(error));
      await router.streamHandlers.get(route.path)?.(stream, call);
      return;
    }
    const message = encodeJson(route.request, await this.readBody(request, call));
    sendJson(response, 200, decodeToJson(route.response, await unary(message, call)));
  }

  /** An empty body is an empty request. */
  private async readBody(request: IncomingMessage, { connection }: Call): Promise<unknown> {
    const expectedBytes = Math.min(Number(request.headers['content-length'] ?? MAX_JSON_BYTES), MAX_JSON_BYTES);
    const release = this.context.admission.request(connection, expectedBytes);
    const timer = setTimeout(() => request.destroy(), BODY_TIMEOUT_MS);
    try {
      const reader = new JsonReader();
      let objects: unknown[] = [];
      for await (const chunk of request.iterator({ destroyOnReturn: false })) {
        objects = objects.concat(reader.push(chunk));
        if (objects.length > 1) throw invalidJson('this route takes one object');
      }
      reader.end();
      return objects[0] ?? {};
    } catch (error) {
      // The client may read the refusal only once it has sent everything.
      request.resume();
      throw error instanceof RpcError ? error : new RpcError(status.CANCELLED, 'the request was cut short');
    } finally {
      clearTimeout(timer);
      release();
    }
  }

  /** What the handlers throw has been counted already. */
  private explain(error: unknown): RpcError {
    return error instanceof RpcError ? error : this.context.router.report('etcdserverpb.', 'gateway', error);
  }
}
