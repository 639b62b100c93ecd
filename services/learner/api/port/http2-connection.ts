import type { ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { Connection } from './connections.js';
import { UNASKED_BYTES } from './intake.js';
import type { Flow } from './request-reader.js';

/** Enough to keep a link of 50 MB/s and 80 ms busy. */
const WIDE_WINDOW_BYTES = 4 * 1024 * 1024;
/** Each may send about two such windows that nobody has asked for. */
const MAX_WIDE_CONNECTIONS = 16;
/** A wide window that has not been used for this long goes to a connection that wants one. */
const WIDE_IDLE_MS = 1000;
/** Pings find clients that vanished, so that their streams do not count against the limits for ever. */
const PING_MS = 60_000;
/**
 * Node ends a connection with INTERNAL_ERROR once its client has cancelled 1,000 calls and 33 more for each second.
 * From version 22 on that has a setting. This is half as many, since Node does not show every cancellation.
 */
const RESETS = { burst: Number.parseInt(process.versions.node, 10) < 22 ? 500 : Infinity, perMs: 0.03 };
/** How long calls that a client sent just behind its GOAWAY are waited for. */
const AFTER_GOAWAY_MS = 1000;

/**
 * What the client port does for an HTTP/2 connection as a whole.
 *
 * Flow control holds a stream back only after it has sent a window, and Node has one size of window for all streams of
 * a connection. So they are narrow, except on a few connections that send a lot and have it read.
 */
export class Http2Connection implements Flow {
  readonly name: string;
  private parked = 0;
  private bulkMs = 0;
  private isWide = false;
  private isResizing = false;
  private resets = 0;
  private resetMs = 0;

  constructor(
    private readonly session: ServerHttp2Session,
    readonly connection: Connection,
    /** The one that did the TLS handshake, if there was any. */
    readonly socket: Socket,
    /** Those that may be wide. All connections of the port share it. */
    private readonly privileged: Set<Http2Connection>,
  ) {
    this.name = connection.name;
    connection.sayGoodbye = () => session.destroy();
    session.setLocalWindowSize(WIDE_WINDOW_BYTES);
    let answered = true;
    const pings = setInterval(() => {
      if (!answered) session.destroy();
      answered = session.destroyed || session.closed;
      if (!answered) session.ping(() => (answered = true));
    }, PING_MS).unref();
    session.on('goaway', () => this.outstayGoaway());
    session.once('close', () => {
      clearInterval(pings);
      privileged.delete(this);
    });
  }

  countParked(change: 1 | -1): void {
    this.parked += change;
    if (this.parked > 1) this.resize();
  }

  noteBulk(): void {
    const { privileged } = this;
    this.bulkMs = performance.now();
    if (this.isWide || this.parked > 0) return;
    if (!privileged.has(this) && privileged.size >= MAX_WIDE_CONNECTIONS) {
      // One with parked streams may still hold what it sent while it was wide.
      const idle = [...privileged].find((other) => other.parked === 0 && this.bulkMs - other.bulkMs > WIDE_IDLE_MS);
      if (idle === undefined) return;
      privileged.delete(idle);
      idle.resize();
    }
    privileged.add(this);
    this.resize();
  }

  /** After a GOAWAY Node counts no more: the open calls go on, and the client makes its next on a new connection. */
  noteReset(): void {
    const nowMs = performance.now();
    this.resets = Math.max(0, this.resets - (nowMs - this.resetMs) * RESETS.perMs) + 1;
    this.resetMs = nowMs;
    if (this.resets > RESETS.burst) this.session.close();
  }

  /** Narrowing never waits. Widening waits for the last change to be acknowledged, so that few are outstanding. */
  private resize(): void {
    const shouldBeWide = this.privileged.has(this) && this.parked <= 1;
    if (shouldBeWide === this.isWide || (shouldBeWide && this.isResizing) || this.session.destroyed) return;
    this.isWide = shouldBeWide;
    this.isResizing = true;
    this.session.settings({ initialWindowSize: shouldBeWide ? WIDE_WINDOW_BYTES : UNASKED_BYTES - 1 }, () => {
      if (this.isWide === shouldBeWide) this.isResizing = false;
    });
  }

  /**
   * Node answers a client's GOAWAY by closing the session, right after the event, and then refuses new streams. But
   * that frame is only about streams that a server opens, and grpc-js sends it ahead of calls that it has begun.
   */
  private outstayGoaway(): void {
    const { session } = this;
    if (Object.hasOwn(session, 'close')) return;
    session.close = () => {
      Reflect.deleteProperty(session, 'close');
      setTimeout(() => session.close(), AFTER_GOAWAY_MS).unref();
    };
  }
}
