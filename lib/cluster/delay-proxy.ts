import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { Address } from '../runtime/address.js';

/** What one direction of a connection may hold before its sender has to wait. */
const MAX_HELD_BYTES = 16 * 1024 * 1024;

export interface DelayProxy {
  /** Dial this instead of the target. */
  readonly address: Address;
  close(): Promise<void>;
}

/**
 * A TCP proxy on loopback that holds every byte, and the close, for `delayMs` in each direction. Nothing is delivered
 * early; timers make it late by about a millisecond. The TCP handshake is not delayed. Port 0 takes any free port.
 */
export async function startDelayProxy(target: Address, delayMs: number, port = 0): Promise<DelayProxy> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
    const far = connect({ ...target, noDelay: true, allowHalfOpen: true });
    for (const socket of [near, far]) {
      sockets.add(socket);
      // An error is followed by 'close', which the relay passes on.
      socket.on('error', () => undefined).on('close', () => sockets.delete(socket));
    }
    relay(near, far, delayMs);
    relay(far, near, delayMs);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return {
    address: { host: '127.0.0.1', port: (server.address() as AddressInfo).port },
    async close() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

function relay(from: Socket, to: Socket, delayMs: number): void {
  const held: { dueMs: number; item: Buffer | 'end' | 'close' }[] = [];
  let heldBytes = 0;

  const throttle = (): void => {
    if (heldBytes + to.writableLength > MAX_HELD_BYTES) from.pause();
    else from.resume();
  };
  const release = (): void => {
    const nowMs = performance.now();
    to.cork();
    for (let next = held[0]; next !== undefined && next.dueMs <= nowMs; next = held[0]) {
      held.shift();
      if (next.item === 'end') to.end();
      else if (next.item === 'close') to.destroySoon();
      else {
        heldBytes -= next.item.length;
        to.write(next.item);
      }
    }
    to.uncork();
    throttle();
    if (held[0] !== undefined) setTimeout(release, Math.ceil(held[0].dueMs - nowMs));
  };
  const hold = (item: Buffer | 'end' | 'close'): void => {
    if (held.push({ dueMs: performance.now() + delayMs, item }) === 1) setTimeout(release, delayMs);
  };

  from.on('data', (chunk: Buffer) => {
    heldBytes += chunk.length;
    hold(chunk);
    throttle();
  });
  from.on('end', () => hold('end')).on('close', () => hold('close'));
  to.on('drain', throttle);
}
