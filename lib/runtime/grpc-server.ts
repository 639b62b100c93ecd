import type { Http2Server, IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import { createServer, type Server as Listener, type Socket } from 'node:net';
import { type ChannelOptions, Server } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import { type Address, formatAddress } from './address.js';
import { acceptInto, requireSocketHook } from './grpc-hooks.js';

/** Enough to keep a link of 100 MB/s and 80 ms busy. */
export const FLOW_WINDOW_BYTES = 8 * 1024 * 1024;
const SHUTDOWN_GRACE_MS = 1000;

/** A gRPC server with health and reflection, fed with sockets by our own listener. */
export class GrpcServer {
  readonly server: Server;
  private readonly health = new HealthImplementation({ '': 'NOT_SERVING' });
  /** Hands over a connection that speaks HTTP/2. */
  readonly accept: (socket: Socket) => void;
  /** Is offered each new stream before grpc-js, and returns true if it takes it. */
  intercept: (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => boolean = () => false;

  constructor(definition: PackageDefinition, options: ChannelOptions) {
    requireSocketHook();
    this.server = new Server({ 'grpc.enable_channelz': 0, ...options });
    this.health.addToServer(this.server);
    new ReflectionService(definition).addToServer(this.server);
    this.accept = acceptInto(this.server, widenFlowWindows, (stream, headers) => this.intercept(stream, headers));
  }

  setServing(serving: boolean): void {
    this.health.setStatus('', serving ? 'SERVING' : 'NOT_SERVING');
  }

  /** Lets calls finish for a moment. End long-lived streams first, or they are cut. */
  async close(): Promise<void> {
    this.setServing(false);
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, SHUTDOWN_GRACE_MS);
      this.server.tryShutdown(() => {
        clearTimeout(timer);
        resolve();
      });
    });
    this.server.forceShutdown();
  }
}

/** grpc-js has no option for a server's windows, which hold uploads to 64 KiB for each round trip. */
function widenFlowWindows(http2: Http2Server): void {
  http2.on('session', (session: ServerHttp2Session) => {
    session.settings({ initialWindowSize: FLOW_WINDOW_BYTES });
    session.setLocalWindowSize(FLOW_WINDOW_BYTES);
  });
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
