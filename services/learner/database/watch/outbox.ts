import { MAX_LONG_RESULT_BYTES } from '../../../../lib/public/limits.js';
import type { Allowance } from '../../../../lib/runtime/allowance.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { unitsFor } from '../../core/work.js';
import type { KeyRange } from '../keys/key-index.js';
import type { View } from '../view.js';
import type { Batch, Reading } from './batch.js';
import { eventPieces, type Headers, type WatchResponses } from './responses.js';

/** No client takes a larger message. */
export const MAX_RESPONSE_BYTES = MAX_LONG_RESULT_BYTES;
/** A stream is given more only while less than this is unsent. It may always hold so much of a response. */
const SMALL_BYTES = 16 * 1024;
/** While there is room, a response up to this size is made at once, and a larger one in pieces of this size. */
const LARGE_BYTES = 2 * 1024 * 1024;

/** An encoded `WatchResponse`, whole or made as its pieces are taken. They throw if its history goes meanwhile. */
export type WatchReply = Buffer | { bytes: number; pieces: Iterable<Buffer> };

/** The way to one client. */
export interface Outlet {
  /** Names the client's connection, for its share of the limits. */
  connection: string;
  headers: Headers;
  /** Calls `sent` once the response has left, which a slow reader delays, or the client is gone. */
  send(response: WatchReply, sent: () => void): void;
  /** Ends the stream with this error. */
  fail(error: unknown): void;
  /** Why the client may not watch this range; empty if it may. */
  refusal?(range: KeyRange): string;
}

/** Clients resume from the last revision that they have whole. */
export function lostPlaceError(): RpcError {
  return new RpcError(Code.UNAVAILABLE, 'the history changed while a large revision was being read: watch again');
}

/**
 * What one stream has been given to send. No stream waits for the room that others hold: without room, a response
 * goes in small pieces.
 */
export class Outbox {
  private unsentBytes = 0;
  /** Set between the fragments of a revision. etcd's Go client drops them if anything else comes in between. */
  private postponed: [response: Buffer, sent: (() => void) | undefined][] | undefined;

  constructor(
    private readonly view: View,
    private readonly room: Allowance,
    private readonly outlet: Outlet,
    private readonly onSent: () => void,
  ) {}

  get hasRoom(): boolean {
    return this.unsentBytes < SMALL_BYTES;
  }

  get isInRevision(): boolean {
    return this.postponed !== undefined;
  }

  /** For a response without events. */
  send(response: Buffer, sent?: () => void): void {
    if (this.postponed === undefined) this.hand(response, response.length, sent);
    else this.postponed.push([response, sent]);
  }

  /** Returns the units of work that it took. */
  sendEvents(responses: WatchResponses, reading: Reading, batch: Batch): number {
    const { room } = this;
    const { connection } = this.outlet;
    const wantedBytes = Math.min(batch.bytes, LARGE_BYTES);
    const takenBytes = wantedBytes > SMALL_BYTES && room.allows(connection, wantedBytes) ? wantedBytes : 0;
    const pieceBytes = Math.max(takenBytes, SMALL_BYTES);
    // A whole response may stay unread for ever, and the rest of a revision must not be held for that long.
    const isWhole = !batch.isFragment && batch.changes !== undefined && batch.bytes <= pieceBytes;
    const start = responses.beginEvents(reading, batch, isWhole ? batch.bytes : 0);
    const bytes = start.length + batch.bytes;
    const pieces = eventPieces(start, reading, batch, isWhole ? Number.POSITIVE_INFINITY : pieceBytes);
    const whole = isWhole ? (pieces.next().value as Buffer) : undefined;
    if (takenBytes > 0) room.charge(connection, takenBytes);
    const release = isWhole ? undefined : reading.hold();
    const sent = (): void => {
      release?.();
      if (takenBytes > 0) room.giveBack(connection, takenBytes);
    };
    this.hand(whole ?? { bytes, pieces: this.checked(reading, pieces) }, bytes, sent);
    if (batch.isFragment) this.postponed ??= [];
    else this.endRevision();
    return isWhole ? unitsFor(bytes) : 0;
  }

  private endRevision(): void {
    const { postponed = [] } = this;
    this.postponed = undefined;
    for (const [response, sent] of postponed) this.send(response, sent);
  }

  private hand(response: WatchReply, bytes: number, sent?: () => void): void {
    this.unsentBytes += bytes;
    this.outlet.send(response, () => {
      this.unsentBytes -= bytes;
      sent?.();
      this.onSent();
    });
  }

  private *checked(reading: Reading, pieces: Generator<Buffer>): Generator<Buffer> {
    for (;;) {
      if (!reading.isGood(this.view.contents.keys)) throw lostPlaceError();
      const { done, value } = pieces.next();
      if (done) return;
      yield value;
    }
  }
}
