import { Writable } from 'node:stream';
import type { Logger } from '../../../../lib/runtime/log.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { isLong, type LongReply, type Reply } from './call.js';
import type { Status } from './server-stream.js';
import { takeTurn } from './turns.js';
import type { Unread } from './unread.js';

/** A message up to this size is written in one go. What they hold unread is bounded by the number of calls. */
const SMALL_BYTES = 16 * 1024;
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

  /** Small messages that have queued up leave together. */
  override _writev(queued: { chunk: Reply }[], done: () => void): void {
    const { wire } = this;
    if (this.isOver) return;
    if (queued.every(({ chunk }) => isSmall(chunk))) {
      for (const each of queued)
        wire.write(wire.encode(each.chunk as Buffer), each === queued.at(-1) ? () => done() : ignore);
      return;
    }
    const pourAll = async (): Promise<void> => {
      for (const { chunk } of queued) if (!this.isOver) await this.pour(chunk);
    };
    pourAll().then(done, (error: unknown) => this.giveUp(error));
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
    const heldBytes = isLong(reply) ? (reply.heldBytes ?? 0) : reply.length;
    const checked = isLong(reply) ? { bytes: reply.bytes, pieces: this.piecesOf(reply) } : reply;
    for await (const data of this.wire.encodeLong(checked, WRITE_BYTES)) {
      if (this.isOver) return;
      lastWrite.bytes = Math.max(heldBytes, data.buffer.byteLength);
      lastWrite.mayRest = this.isStream && !isLong(reply);
      lastWrite.stalledMs = 0;
      unread.add(lastWrite);
      await this.taken(data);
      unread.delete(lastWrite);
      if (this.isOver) return;
    }
    if (isLong(reply)) this.longReplies--;
  }

  /** Takes each piece in its turn, and none once the call is over, because the reply has then been released. */
  private async *piecesOf({ bytes, pieces }: LongReply): AsyncGenerator<Buffer> {
    let leftBytes = bytes;
    await takeTurn();
    if (this.isOver) return;
    for await (const piece of pieces) {
      leftBytes -= piece.length;
      if (leftBytes < 0) break;
      if (piece.length > 0) yield piece;
      if (leftBytes === 0) return;
      await takeTurn();
      if (this.isOver) return;
    }
    throw new Error('a reply did not come to the length that it announced');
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

export function isSmall(reply: Reply): reply is Buffer {
  return !isLong(reply) && reply.length <= SMALL_BYTES;
}

function ignore(): void {}
