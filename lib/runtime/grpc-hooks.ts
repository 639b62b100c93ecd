import type { Socket } from 'node:net';
import type { ChannelCredentials } from '@grpc/grpc-js';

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
