import type { Call } from './calls.js';

/** Smaller than what a learner takes, so that a burst becomes several batches whose stages overlap. */
const MAX_BATCH = { calls: 1024, bytes: 400 * 1024 };
const MAX_IN_FLIGHT = { batches: 64, bytes: 4 * 1024 * 1024 };
/**
 * A batch that is not full leaves once it is this fraction of the calls in flight. So a light load never waits, and
 * a heavy one waits for a small part of a round trip and travels in few messages.
 */
const LEAST_SHARE = 1 / 16;

export interface Batch {
  readonly calls: readonly Call[];
  readonly bytes: number;
  /** Its number in the client's order, or 0 if it only reads and stays out of the log. */
  readonly sequence: number;
  readonly hasWrites: boolean;
  /** Counted over all streams. */
  attempts: number;
  sentAtMs: number;
}

/**
 * Cuts the queue of calls into batches, and keeps those that are in flight. It does no I/O.
 *
 * In flight are always some numbered batches and then some read-only ones. A write never leaves while a read-only
 * batch is out, because a retry of that read would see it.
 */
export class Window {
  readonly inFlight: Batch[] = [];
  /** Every batch up to this number has been answered. */
  acknowledged = 0;
  /** Calls of answered batches that must go again, ahead of the queue. Nothing leaves until the rest is answered. */
  bounced: Call[] = [];
  private sequence = 0;
  private queue: Call[] = [];
  /** The calls in `queue` before this index have left. */
  private head = 0;

  get hasWriteQueued(): boolean {
    return this.queue.findLastIndex((call) => call.kind === 'write') >= this.head;
  }

  push(call: Call): void {
    this.queue.push(call);
  }

  /** Moves the next batch into flight, if one should leave now. */
  seal(): Batch | undefined {
    if (this.bounced.length > 0) {
      if (this.inFlight.length > 0) return undefined;
      this.requeue(0);
    }
    const { queue, head, inFlight } = this;
    if (head === queue.length || inFlight.length >= MAX_IN_FLIGHT.batches) return undefined;
    let [flyingCalls, flyingBytes] = [0, 0];
    for (const batch of inFlight) {
      flyingCalls += batch.calls.length;
      flyingBytes += batch.bytes;
    }
    if (flyingBytes >= MAX_IN_FLIGHT.bytes) return undefined;
    if (queue.length - head < Math.min(MAX_BATCH.calls, flyingCalls * LEAST_SHARE)) return undefined;

    const { end, bytes, hasWrites, hasScans } = this.nextRun();
    const readIsOut = inFlight.at(-1)?.sequence === 0;
    if (hasWrites && readIsOut) return undefined;
    // Among writes, a lookup goes through the log too. Out of it, it would make them wait for a round trip.
    const numbered = hasWrites || (!hasScans && !readIsOut && inFlight.some((batch) => batch.hasWrites));
    const calls = queue.slice(head, end);
    for (const call of calls) call.inDoubt = call.kind === 'write';
    const batch = { calls, bytes, hasWrites, sequence: numbered ? ++this.sequence : 0, attempts: 0, sentAtMs: 0 };
    inFlight.push(batch);
    this.head = end;
    if (end * 2 >= queue.length) this.replaceQueue(queue.slice(end));
    return batch;
  }

  /** The oldest batch has all its results. */
  complete(): void {
    const batch = this.inFlight.shift();
    this.acknowledged = batch?.sequence || this.acknowledged;
    for (const call of batch?.calls ?? []) if (call.bounced) this.bounced.push(call);
  }

  /** After a stream is lost: numbered batches stay, to be sent again unchanged, and the reads go back in the queue. */
  requeueReads(): void {
    const firstRead = this.inFlight.findIndex((batch) => batch.sequence === 0);
    if (firstRead >= 0) this.requeue(firstRead);
  }

  /** Starts the numbering over, for a new client id. Every write in flight must be settled or known not to apply. */
  restart(): void {
    this.requeue(0);
    this.sequence = 0;
    this.acknowledged = 0;
  }

  /** Visits every call, and then drops the settled ones that have not left. */
  sweep(visit: (call: Call) => void): void {
    this.bounced.forEach(visit);
    for (const batch of this.inFlight) batch.calls.forEach(visit);
    const waiting = this.queue.slice(this.head);
    waiting.forEach(visit);
    this.replaceQueue(waiting.filter((call) => !call.settled));
  }

  /** The longest run of calls at the head of the queue that fits in a batch. Scans and writes do not mix. */
  private nextRun(): { end: number; bytes: number; hasWrites: boolean; hasScans: boolean } {
    const { queue, head } = this;
    let [end, bytes, hasWrites, hasScans] = [head, 0, false, false];
    for (let call = queue[end]; call !== undefined && end - head < MAX_BATCH.calls; call = queue[++end]) {
      if (end > head && bytes + call.command.length > MAX_BATCH.bytes) break;
      if ((call.kind === 'write' && hasScans) || (call.kind === 'scan' && hasWrites)) break;
      hasWrites ||= call.kind === 'write';
      hasScans ||= call.kind === 'scan';
      bytes += call.command.length;
    }
    return { end, bytes, hasWrites, hasScans };
  }

  private requeue(firstBatch: number): void {
    const earlier = firstBatch === 0 ? this.bounced.splice(0) : [];
    const later = this.inFlight.splice(firstBatch).flatMap((batch) => batch.calls);
    const calls = earlier.concat(later).filter((call) => !call.settled);
    for (const call of calls) {
      call.inDoubt = false;
      call.bounced = false;
    }
    this.replaceQueue(calls.concat(this.queue.slice(this.head)));
  }

  private replaceQueue(calls: Call[]): void {
    this.queue = calls;
    this.head = 0;
  }
}
