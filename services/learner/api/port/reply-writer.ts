import { Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from '../../../../lib/runtime/log.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { isLong, type Reply } from './call.js';
import type { Status } from './server-stream.js';
import type { Unread } from './unread.js';

/** A message up to this size is written in one go. What they hold unread is bounded by the number of calls. */
export const SMALL_BYTES = 16 * 1024;
/** Larger ones go in writes of this size, by which a slow reader is told from one that has stopped. */
const WRITE_BYTES = 256 * 1024;

/** How a transport sends the replies of one call. */
export interface Wire {
  /** Ends a unary call with a small message. */
  answer(message: Buffer): void;
  /** A small message of a stream, as it is sent. */
  encode(message: Buffer): Buffer;
  /** Any other, bit by bit. It may cut a piece into parts of `writeBytes`. */
  encodeLong(reply: Reply, writeBytes: number): AsyncIterable<Buffer>;
  write(data: Buffer, done: () => void): void;
  end(failure: Status | undefined): void;
  /** Ends the call in the middle of a message, and drops what is unsent. */
  cut(): void;
}

/**
 * The sending side of a call in the shape that grpc-js gives it: it takes replies in order, emits `cancelled` when the
 * call is over, and ends with a status when `error` is emitted.
 */
export class ReplyWriter extends Writable {
  private failure: Status | undefined;
  private isOver = false;
  private longReplies = 0;
  private readonly lastWrite = { bytes: 0, mayRest: false, stalledMs: 0, cut: (): void => this.cut() };

  constructor(
    private readonly wire: Wire,
    private readonly shared: { unread: Unread; log: Logger },
    private readonly isStream: boolean,
  ) {
    super({ objectMode: true, autoDestroy: false });
    this.on('error', (failure: unknown) => {
      if (this.writableEnded) return;
      this.failure = failure as Status;
      // Its owner has released it, so it cannot be finished.
      if (this.longReplies > 0) this.cut();
      else this.end();
    });
  }

  /** The transport has closed the call. */
  over(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.shared.unread.delete(this.lastWrite);
    this.emit('cancelled');
  }

  override write(reply: Reply, done?: unknown): boolean {
    if (isLong(reply)) this.longReplies++;
    return super.write(reply, done as () => void);
  }

  override _write(reply: Reply, _encoding: string, done: () => void): void {
    if (this.isOver) return;
    if (!isLong(reply) && reply.length <= SMALL_BYTES) this.wire.write(this.wire.encode(reply), () => done());
    else this.pour(reply).then(done, (error: unknown) => this.giveUp(error));
  }

  override _final(done: () => void): void {
    if (!this.isOver) this.wire.end(this.failure);
    done();
  }

  private giveUp(error: unknown): void {
    if (!this.isOver && !(error instanceof RpcError))
      this.shared.log.error({ err: error }, 'a reply failed unexpectedly');
    this.cut();
  }

  private cut(): void {
    if (this.isOver) return;
    this.wire.cut();
    this.over();
  }

  private async pour(reply: Reply): Promise<void> {
    const { lastWrite } = this;
    const { unread } = this.shared;
    const isPieces = isLong(reply);
    let leftBytes = isPieces ? reply.bytes : 0;
    const isOver = (): boolean => this.isOver;
    let heldBytes = isPieces ? 0 : reply.length;
    async function* counted(pieces: Iterable<Buffer> | AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
      for await (const piece of pieces) {
        leftBytes -= piece.length;
        heldBytes = piece.length;
        if (leftBytes < 0) break;
        if (piece.length > 0) yield piece;
        if (leftBytes > 0) await nextTurn();
        if (isOver()) break;
      }
      if (leftBytes !== 0) throw new Error('a reply did not come to the length that it announced');
    }
    const checked = isPieces ? { bytes: reply.bytes, pieces: counted(reply.pieces) } : reply;
    for await (const data of this.wire.encodeLong(checked, WRITE_BYTES)) {
      if (this.isOver) return;
      lastWrite.bytes = Math.max(heldBytes, data.length);
      lastWrite.mayRest = this.isStream && !isPieces;
      lastWrite.stalledMs = 0;
      unread.add(lastWrite);
      await this.taken(data);
      unread.delete(lastWrite);
      if (this.isOver) return;
    }
    if (isPieces) this.longReplies--;
  }

  private taken(data: Buffer): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        this.off('cancelled', done);
        resolve();
      };
      this.on('cancelled', done).wire.write(data, done);
    });
  }
}
