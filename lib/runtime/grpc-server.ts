import {
  createServer as createHttp2Server,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
  type ServerOptions,
} from 'node:http2';
import { createServer, type Server as Listener, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { type ChannelOptions, Server } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import { type Address, formatAddress } from './address.js';
import { streamListenerOf } from './grpc-hooks.js';

/** Enough to keep a link of 100 MB/s and 80 ms busy. */
export const FLOW_WINDOW_BYTES = 8 * 1024 * 1024;
const SHUTDOWN_GRACE_MS = 1000;
const HTTP2_OPTIONS: ServerOptions & { streamResetBurst: number; streamResetRate: number } = {
  // Node's own limits end a connection for sending a large reply, or for cancelling a thousand calls.
  maxSessionMemory: Number.MAX_SAFE_INTEGER,
  maxSendHeaderBlockLength: Number.MAX_SAFE_INTEGER,
  streamResetBurst: 1e9,
  streamResetRate: 1e9,
};

/**
 * A gRPC server with health and reflection, fed with sockets by our own listener. The HTTP/2 server is ours too: that
 * of grpc-js has no setting for its windows, and on Node 24 closes without waiting for its calls.
 */
export class GrpcServer {
  readonly server: Server;
  private readonly health = new HealthImplementation({ '': 'NOT_SERVING' });
  private readonly http2 = createHttp2Server(HTTP2_OPTIONS);
  private readonly sessions = new Set<ServerHttp2Session>();
  /** Is offered each new stream before grpc-js, and returns true if it takes it. */
  intercept: (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => boolean = () => false;

  constructor(definition: PackageDefinition, options: ChannelOptions) {
    this.server = new Server({ 'grpc.enable_channelz': 0, ...options });
    this.health.addToServer(this.server);
    // It takes time and memory to build, and few servers are ever asked.
    let reflection: ReflectionService | undefined;
    const serve = streamListenerOf(this.server);
    this.http2.on('stream', (stream, headers) => {
      if (reflection === undefined && headers[':path']?.startsWith('/grpc.reflection.')) {
        reflection = new ReflectionService(definition);
        reflection.addToServer(this.server);
      }
      // A stream can end before Node announces it. Answering it then throws, which would end the process.
      if (stream.destroyed || stream.closed) stream.on('error', () => {});
      else if (!this.intercept(stream, headers)) serve(stream, headers);
    });
  }

  /** Hands over a connection that speaks HTTP/2. `prepare` sets up its session. */
  readonly accept = (socket: Duplex, prepare: (session: ServerHttp2Session) => void = widenFlowWindows): void => {
    this.http2.once('session', (session) => {
      this.sessions.add(session);
      session.once('close', () => this.sessions.delete(session));
      prepare(session);
    });
    this.http2.emit('connection', socket);
  };

  setServing(serving: boolean): void {
    this.health.setStatus('', serving ? 'SERVING' : 'NOT_SERVING');
  }

  /** Tells every client to make its next call elsewhere. The calls that have begun go on. */
  sendAway(): void {
    this.setServing(false);
    for (const session of this.sessions) session.close();
  }

  /** Lets calls finish for a moment. End long-lived streams first, or they are cut. */
  async close(): Promise<void> {
    this.sendAway();
    const closed = [...this.sessions].map((session) => new Promise((resolve) => session.once('close', resolve)));
    await Promise.race([Promise.all(closed), sleep(SHUTDOWN_GRACE_MS, undefined, { ref: false })]);
    for (const session of this.sessions) session.destroy();
  }
}

/** HTTP/2's first windows hold an upload to 64 KiB for each round trip. */
function widenFlowWindows(session: ServerHttp2Session): void {
  session.settings({ initialWindowSize: FLOW_WINDOW_BYTES });
  session.setLocalWindowSize(FLOW_WINDOW_BYTES);
}

/** Accepts TCP connections without Nagle's delay. `flag` is the setting to name if the address cannot be had. */
export function listenTcp(address: Address, flag: string, accept: (socket: Socket) => void): Promise<Listener> {
  return bind(createServer({ noDelay: true }, accept), address, flag);
}

export function bind<T extends Listener>(listener: T, address: Address, flag: string): Promise<T> {
  return new Promise((resolve, reject) => {
    listener.on('error', (error: NodeJS.ErrnoException) => {
      const cause = error.code === 'EADDRINUSE' ? 'the port is taken' : error.message;
      reject(new Error(`cannot listen on ${formatAddress(address)}: ${cause}; choose another with ${flag}`));
    });
    listener.listen(address.port, address.host, () => resolve(listener));
  });
}
