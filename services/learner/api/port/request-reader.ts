import type { Readable } from 'node:stream';
import type { Release } from './admission.js';
import type { Requests } from './call.js';
import { type Arrival, type Intake, UNASKED_BYTES } from './intake.js';

/** How a transport cuts a call's bytes into encoded requests. Its methods throw what the client should be told. */
export interface Framing {
  /** Takes bytes from `start` on, up to the end of one message. Returns where it stopped. */
  take(chunk: Buffer, start: number): number;
  /** The message that `take` has just completed, once. */
  pop(): Buffer | undefined;
  /** The most that the message under way can come to, or as much as is known of that. 0 between messages. */
  readonly expectedBytes: number;
  /** The client has closed its side. */
  end(): void;
  /** What stands for the request of a method that takes one, if there were so many instead. */
  insteadOfOne(count: number): Buffer;
}

/** The connection's side of flow control. */
export interface Flow {
  readonly name: string;
  /** One more, or one fewer, of its streams has sent what is not being read. */
  countParked?(change: 1 | -1): void;
  /** A stream is sending a lot, and is being read. */
  noteBulk?(): void;
}

/** Reads the requests of one call, as far as the intake has room and the handler wants them. */
export class RequestReader implements Requests, Arrival {
  request: Buffer | undefined;
  freshBytes = 0;
  stalledMs = 0;
  private onRequest: (request: Buffer) => void = ignore;
  private onEnd: (() => void) | undefined;
  private state: 'open' | 'ended' | 'closed' = 'open';
  private isSingle = false;
  private isPaused = true;
  private isWaiting = false;
  private bulkBytes = 0;
  private reservedBytes = 0;
  private releaseRoom: Release | undefined;
  private releasePark: Release | undefined;

  constructor(
    private readonly source: Readable,
    private readonly framing: Framing,
    private readonly intake: Intake,
    private readonly flow: Flow,
    readonly deadlineMs: number,
    private readonly onFailure: (error: unknown) => void,
  ) {
    source.on('data', (chunk: Buffer) => this.receive(chunk));
    source.on('end', () => this.receive(undefined));
  }

  get connection(): string {
    return this.flow.name;
  }

  read(onRequest: (request: Buffer) => void, onEnd: () => void): void {
    this.onRequest = onRequest;
    this.onEnd = onEnd;
    if (this.state === 'ended') onEnd();
    else this.resume();
  }

  /** For a method that takes one request. That keeps its room until `close`. */
  readOne(onRequest: (request: Buffer) => void): void {
    this.isSingle = true;
    this.isPaused = false;
    this.intake.follow(this);
    this.onEnd = () => {
      this.request ??= this.framing.insteadOfOne(0);
      onRequest(this.request);
    };
  }

  pause(): void {
    this.isPaused = true;
  }

  resume(): void {
    this.isPaused = false;
    this.unpark();
  }

  admit(release: Release): void {
    this.releaseRoom = release;
    this.isWaiting = false;
    this.unpark();
  }

  fail(error: unknown): void {
    if (this.state === 'closed') return;
    this.close();
    this.onFailure(error);
  }

  /** Gives back all that it holds. Whatever else arrives is dropped, since a client may read only once it has sent. */
  close(): void {
    this.state = 'closed';
    this.isPaused = false;
    this.isWaiting = false;
    this.intake.forget(this);
    this.giveBackRoom();
    this.unpark();
  }

  private receive(chunk: Buffer | undefined): void {
    if (this.state !== 'open') return;
    try {
      if (chunk === undefined) this.end();
      else this.consume(chunk);
    } catch (error) {
      this.fail(error);
    }
  }

  private consume(chunk: Buffer): void {
    const { framing } = this;
    let at = 0;
    while (at < chunk.length && !this.isPaused && this.state === 'open') {
      at = framing.take(chunk, at);
      const message = framing.pop();
      if (message !== undefined) this.deliver(message);
      else if (framing.expectedBytes > this.reservedBytes) this.reserve(framing.expectedBytes);
    }
    if (this.state !== 'open') return;
    if (at < chunk.length || this.isWaiting) {
      this.park(chunk.subarray(at));
      return;
    }
    this.freshBytes += at;
    this.bulkBytes += at;
    if (this.bulkBytes < UNASKED_BYTES / 2) return;
    this.bulkBytes = 0;
    this.flow.noteBulk?.();
  }

  private deliver(message: Buffer): void {
    if (this.isSingle) {
      this.request = this.request === undefined ? message : this.framing.insteadOfOne(2);
      return;
    }
    if (this.reservedBytes > 0) {
      this.intake.forget(this);
      this.stalledMs = 0;
      this.giveBackRoom();
    }
    this.onRequest(message);
  }

  private reserve(bytes: number): void {
    this.giveBackRoom();
    this.reservedBytes = bytes;
    this.intake.follow(this);
    this.releaseRoom = this.intake.reserve(this, bytes);
    this.isWaiting = this.releaseRoom === undefined;
  }

  private giveBackRoom(): void {
    const release = this.releaseRoom;
    this.releaseRoom = undefined;
    this.reservedBytes = 0;
    release?.();
  }

  private park(unread: Buffer): void {
    this.releasePark = this.intake.park(this.connection);
    this.flow.countParked?.(1);
    this.source.pause();
    if (unread.length > 0) this.source.unshift(unread);
    // It is not the client that keeps the request from arriving.
    if (this.isPaused) this.intake.forget(this);
  }

  private unpark(): void {
    if (this.releasePark === undefined || this.isPaused || this.isWaiting) return;
    this.releasePark();
    this.releasePark = undefined;
    this.flow.countParked?.(-1);
    if (this.reservedBytes > 0) this.intake.follow(this);
    this.source.resume();
  }

  private end(): void {
    this.framing.end();
    this.intake.forget(this);
    this.state = 'ended';
    this.onEnd?.();
  }
}

function ignore(): void {}
