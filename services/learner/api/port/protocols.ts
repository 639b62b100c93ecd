import type { Socket } from 'node:net';
import { EMPTY_SETTINGS, mayNeedMending, mendOpening, OPENING_BYTES } from './url-authority.js';

/**
 * The order of preference in a TLS handshake. gRPC clients offer only h2. Those that offer both, such as curl, are
 * after the JSON gateway.
 */
export const TLS_PROTOCOLS = ['http/1.1', 'h2'];

/** No HTTP/1.1 request begins as HTTP/2's preface does. */
const PREFACE = Buffer.from('PRI ');
const OPENING_TIMEOUT_MS = 30_000;
/** An HTTP/2 client that makes no request for this long is passed on without one. */
const FIRST_REQUEST_MS = 5000;
/** More than HTTP/2's first window lets a client send. */
const MAX_OPENING_BYTES = 128 * 1024;

type Accept = (socket: Socket) => void;

/** Returns a function that tells the two protocols of the client port apart by a connection's first bytes. */
export function splitProtocols(http2: Accept, http1: Accept, closing: AbortSignal): Accept {
  return (socket) => {
    let received: Buffer = Buffer.alloc(0);
    let patience: NodeJS.Timeout | undefined;
    let impatient = false;
    const drop = (): void => void socket.destroy();
    const timeout = setTimeout(drop, OPENING_TIMEOUT_MS);
    const stopWaiting = (): void => {
      clearTimeout(timeout);
      clearTimeout(patience);
      closing.removeEventListener('abort', drop);
      socket.off('readable', look).off('close', stopWaiting);
    };
    const handOver = (accept: Accept, bytes: Buffer): void => {
      stopWaiting();
      socket.unshift(bytes);
      accept(socket);
    };
    const awaitRequest = (): void => {
      if (patience === undefined) socket.write(EMPTY_SETTINGS);
      patience ??= setTimeout(() => {
        impatient = true;
        look();
      }, FIRST_REQUEST_MS);
      const mended = mendOpening(received, impatient);
      if (mended !== undefined) handOver(http2, mended);
      else if (received.length > MAX_OPENING_BYTES) drop();
    };
    const look = (): void => {
      const more: Buffer | null = socket.read();
      if (more !== null) received = Buffer.concat([received, more]);
      if (received.length < PREFACE.length || socket.readableEnded) return;
      if (!received.subarray(0, PREFACE.length).equals(PREFACE)) handOver(http1, received);
      else if (mayNeedMending(received)) awaitRequest();
      else if (received.length >= OPENING_BYTES) handOver(http2, received);
    };
    if (closing.aborted) drop();
    closing.addEventListener('abort', drop);
    socket.on('error', drop).on('close', stopWaiting).on('readable', look);
  };
}
