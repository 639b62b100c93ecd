import type { Writable } from 'node:stream';
import { Metadata, status } from '@grpc/grpc-js';
import { FIRST_OFFSET_TRAILER, NEXT_OFFSET_TRAILER, OffsetError } from '../../../../lib/public/errors.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { isLong } from './call.js';

export interface Status {
  code: status;
  details: string;
  metadata: Metadata;
}

/** The status that ends a call with this error. */
export function statusOf(error: RpcError): Status {
  const metadata = new Metadata();
  const { firstOffset, nextOffset } = error instanceof OffsetError ? error.bounds : {};
  if (firstOffset !== undefined) metadata.set(FIRST_OFFSET_TRAILER, String(firstOffset));
  if (nextOffset !== undefined) metadata.set(NEXT_OFFSET_TRAILER, String(nextOffset));
  return { code: error.code, details: error.message, metadata };
}

/** The sending side of a streaming call. After a cancel a write is never called back; this does not hang. */
export class ServerStream<Message = Buffer> {
  closed = false;
  private readonly listeners = new Set<() => void>();

  constructor(private readonly call: Writable) {
    call.once('cancelled', () => this.markClosed());
  }

  /** Runs `listener` once, when the stream ends for any reason. Returns a function that takes it off again. */
  onClose(listener: () => void): () => void {
    if (this.closed) listener();
    else this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Resolves when HTTP/2 has taken the message, which a slow reader delays, or when the stream has ended. */
  send(message: Message): Promise<void> {
    const sent = new Promise<void>((resolve) => {
      const forget = this.onClose(resolve);
      if (this.closed) return;
      this.call.write(message, () => {
        forget();
        resolve();
      });
    });
    return isLong(message) ? sent.then(() => message.release?.()) : sent;
  }

  /** Like `send`, but fails if the reader takes nothing for `timeoutMs`, or is gone. */
  async sendWithin(message: Message, timeoutMs: number): Promise<void> {
    const stalled = (): void =>
      this.end(new RpcError(status.DEADLINE_EXCEEDED, `nothing was read for ${timeoutMs / 1000} s`));
    const timer = setTimeout(stalled, timeoutMs);
    await this.send(message);
    clearTimeout(timer);
    if (this.closed) throw new RpcError(status.CANCELLED, 'the stream has ended');
  }

  /** Ends the call after what has been sent. Later calls do nothing. */
  end(error?: RpcError): void {
    if (this.closed) return;
    if (error === undefined) this.call.end();
    else this.call.emit('error', statusOf(error));
    this.markClosed();
  }

  private markClosed(): void {
    this.closed = true;
    for (const listener of this.listeners) listener();
    this.listeners.clear();
  }
}
