import type { Http2Server, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { ChannelCredentials, type Server, ServerCredentials } from '@grpc/grpc-js';

// Everything that reaches into the private parts of grpc-js. package.json pins its version for their sake, and a service
// that finds one missing does not start.

function missing(hook: string): Error {
  return new Error(`this @grpc/grpc-js lacks ${hook}, which Synod needs: install the version that package.json names`);
}

/**
 * Gives the function that hands a connection to `server`. grpc-js does not show the HTTP/2 server that it makes for
 * that: `adjust` gets it, and `intercept` is offered each of its streams first and returns true if it takes one.
 */
export function acceptInto(
  server: Server,
  adjust: (http2: Http2Server) => void,
  intercept: (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => boolean,
): (socket: Socket) => void {
  const internals = server as unknown as { createHttp2Server?(credentials: ServerCredentials): Http2Server };
  const create = internals.createHttp2Server?.bind(server);
  if (create === undefined) throw missing('Server.createHttp2Server');
  const made: Http2Server[] = [];
  internals.createHttp2Server = (credentials) => {
    made.push(create(credentials));
    return made.at(-1) as Http2Server;
  };
  const { injectConnection } = server.createConnectionInjector(ServerCredentials.createInsecure());
  const [http2] = made;
  const [serve, ...others] = http2?.listeners('stream') ?? [];
  if (!http2 || !serve || others.length > 0) throw missing("an HTTP/2 server with one listener for 'stream'");
  adjust(http2);
  http2.removeAllListeners('stream');
  http2.on('stream', (stream, headers) => intercept(stream, headers) || serve(stream, headers));
  return injectConnection;
}

/** Fails unless `trackSockets` can work. It is first used only when a peer is dialled. */
export function requireSocketHook(credentials: ChannelCredentials = ChannelCredentials.createInsecure()): void {
  const connector = credentials._createSecureConnector?.({ path: 'localhost' }, {});
  if (typeof connector?.connect !== 'function') throw missing('ChannelCredentials._createSecureConnector');
  connector.destroy();
}

/**
 * Closing a grpc-js channel leaves its socket open if the other side has accepted it and never spoken, as a frozen
 * process does. The credentials are the one place where the socket can be seen.
 */
export function trackSockets(base: ChannelCredentials): { credentials: ChannelCredentials; destroy(): void } {
  const sockets: Socket[] = [];
  const credentials: ChannelCredentials = Object.create(base);
  credentials._createSecureConnector = (...args) => {
    const connector = base._createSecureConnector(...args);
    const connect = connector.connect.bind(connector);
    connector.connect = (socket) => {
      sockets.push(socket);
      return connect(socket);
    };
    return connector;
  };
  return {
    credentials,
    destroy() {
      for (const socket of sockets) socket.destroy();
    },
  };
}
