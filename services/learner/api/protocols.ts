import type { Socket } from 'node:net';

/**
 * The order of preference in a TLS handshake. gRPC clients offer only h2. Those that offer both, such as curl, are
 * after the JSON gateway.
 */
export const TLS_PROTOCOLS = ['http/1.1', 'h2'];

/** No HTTP/1.1 request begins as HTTP/2's preface does. */
const PREFACE = Buffer.from('PRI ');
const FIRST_BYTES_TIMEOUT_MS = 30_000;

type Accept = (socket: Socket) => void;

/** Returns a function that tells the two protocols of the client port apart by a connection's first bytes. */
export function splitProtocols(http2: Accept, http1: Accept, closing: AbortSignal): Accept {
  return (socket) => {
    const drop = (): void => void socket.destroy();
    const timer = setTimeout(drop, FIRST_BYTES_TIMEOUT_MS);
    const stopWaiting = (): void => {
      clearTimeout(timer);
      closing.removeEventListener('abort', drop);
      socket.off('readable', look).off('close', stopWaiting);
    };
    const look = (): void => {
      const first: Buffer | null = socket.read(PREFACE.length);
      // It is short only if the client has hung up, which closes the socket.
      if (first?.length !== PREFACE.length) return;
      stopWaiting();
      socket.unshift(first);
      (first.equals(PREFACE) ? http2 : http1)(socket);
    };
    if (closing.aborted) drop();
    closing.addEventListener('abort', drop);
    socket.on('error', drop).on('close', stopWaiting).on('readable', look);
  };
}
