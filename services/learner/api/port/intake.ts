import { status } from '@grpc/grpc-js';
import { Allowance } from '../../../../lib/runtime/allowance.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { OverloadError, type Release } from './admission.js';

/** HTTP/2's first window. So much of a message arrives whether it is wanted or not. */
export const UNASKED_BYTES = 64 * 1024;
/** What a stream that is not being read holds: its window, and Node's buffer. */
const PARKED_BYTES = 2 * UNASKED_BYTES;
const MAX_LOBBY_BYTES = 256 * 1024 * 1024;
/** Time is counted in sweeps, so that a stall of the learner is not blamed on a client. */
const SWEEP_MS = 100;
/** A request must grow by `UNASKED_BYTES`, or end, within this time. */
const PATIENCE_MS = { usual: 30_000, crowded: 2000 };

/** A request that has begun to arrive. */
export interface Arrival {
  readonly connection: string;
  /** By `performance.now`. */
  readonly deadlineMs: number;
  /** Its owner adds what arrives, and the sweep takes it away. */
  freshBytes: number;
  stalledMs: number;
  /** The room that it waited for is there. */
  admit(release: Release): void;
  fail(error: RpcError): void;
}

/**
 * Bounds the memory of requests that are still arriving, on all transports. A large one is read only once there is
 * room for all of it, and until then flow control holds its client back. What arrives unasked counts in the lobby.
 */
export class Intake {
  private readonly room: Allowance;
  private readonly lobby = new Allowance(MAX_LOBBY_BYTES, PARKED_BYTES);
  private readonly arrivals = new Set<Arrival>();
  /** With their sizes, by connection. Connections take turns. */
  private readonly waiting = new Map<string, Map<Arrival, number>>();
  private readonly tooMany = new OverloadError('too many requests are waiting to be read');
  private sweeping = false;

  constructor(roomBytes: number) {
    this.room = new Allowance(roomBytes);
  }

  /** From here on it fails if it stalls, or passes its deadline. */
  follow(arrival: Arrival): void {
    this.arrivals.add(arrival);
    this.sweepLater();
  }

  forget(arrival: Arrival): void {
    this.arrivals.delete(arrival);
    const line = this.waiting.get(arrival.connection);
    if (line?.delete(arrival) && line.size === 0) this.waiting.delete(arrival.connection);
  }

  /** Room for a message of this size. If it gives nothing, stop reading until `arrival` is admitted. */
  reserve(arrival: Arrival, bytes: number): Release | undefined {
    const { connection } = arrival;
    if (bytes <= UNASKED_BYTES) return this.park(connection, bytes);
    const line = this.waiting.get(connection);
    if (line === undefined && this.room.take(connection, bytes)) return () => this.giveBack(connection, bytes);
    this.waiting.set(connection, (line ?? new Map()).set(arrival, bytes));
    return undefined;
  }

  /** For a stream that has sent more than is being read. Throws an `OverloadError` if there are too many. */
  park(connection: string, bytes = PARKED_BYTES): Release {
    if (!this.lobby.take(connection, bytes)) throw this.tooMany;
    return () => this.lobby.giveBack(connection, bytes);
  }

  private giveBack(connection: string, bytes: number): void {
    this.room.giveBack(connection, bytes);
    // One that is served goes to the end of the map, and so is visited again.
    for (const [next, line] of this.waiting) {
      if (this.room.free <= 0) return;
      const [arrival, size] = line.entries().next().value as [Arrival, number];
      if (!this.room.take(next, size)) continue;
      line.delete(arrival);
      this.waiting.delete(next);
      if (line.size > 0) this.waiting.set(next, line);
      arrival.admit(() => this.giveBack(next, size));
    }
  }

  private sweepLater(): void {
    if (this.sweeping || this.arrivals.size === 0) return;
    this.sweeping = true;
    setTimeout(() => {
      this.sweeping = false;
      this.sweep();
      this.sweepLater();
    }, SWEEP_MS).unref();
  }

  private sweep(): void {
    const nowMs = performance.now();
    const isCrowded = this.room.free <= 0 && this.waiting.size > 0;
    for (const arrival of this.arrivals) {
      const { connection } = arrival;
      if (arrival.freshBytes >= UNASKED_BYTES || this.waiting.get(connection)?.has(arrival)) {
        arrival.freshBytes = 0;
        arrival.stalledMs = 0;
      }
      arrival.stalledMs += SWEEP_MS;
      const patienceMs = isCrowded && this.room.heldBy(connection) > 0 ? PATIENCE_MS.crowded : PATIENCE_MS.usual;
      if (nowMs >= arrival.deadlineMs) {
        arrival.fail(new RpcError(status.DEADLINE_EXCEEDED, 'the deadline passed before the request had arrived'));
      } else if (arrival.stalledMs > patienceMs) {
        const cause = `the rest of the request did not arrive within ${patienceMs / 1000} s; nothing was done with it`;
        arrival.fail(new RpcError(status.UNAVAILABLE, cause));
      }
    }
  }
}
