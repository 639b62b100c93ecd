import type { Greeting } from '../../peer/core.js';
import { decodeFrame, encodeSignals, type Frame, type Hello } from '../../peer/frames.js';
import type { Envelope, Peer } from '../../peer/messages.js';
import { messageOf } from '../rpc-error.js';
import { noteMovedBytes } from '../v8.js';

/** Above the largest frame: FRAME_BYTES, and then one page or value. */
export const MAX_FRAME_BYTES = 32 * 1024 * 1024;
const FRAME_BYTES = 128 * 1024;
/** While this much waits for a slow peer, further messages are dropped. The protocol repeats what matters. */
const BACKLOG_BYTES = 32 * 1024 * 1024;

/** What a service is told of its links. */
export interface LinkEvents {
  connected(peer: Peer, greeting: Greeting): void;
  disconnected(peer: Peer): void;
  receive(from: Peer, envelope: Envelope): void;
  measured(peer: Peer, roundTripMs: number): void;
}

export interface FrameSink {
  write(frame: Buffer, onSent: () => void): unknown;
}

/** Decodes what a stream has brought, or says why it cannot. */
export function receiveFrame(bytes: Buffer): Frame | string {
  noteMovedBytes(bytes.length);
  try {
    return decodeFrame(bytes);
  } catch (error) {
    return `malformed frame: ${messageOf(error)}`;
  }
}

/** The sending half of one stream. It puts all that was queued in one turn of the event loop into one frame. */
export class Link {
  /** These ride on the next frame. */
  ping = 0;
  pong = 0;
  private queue: Buffer[] = [];
  private queuedBytes = 0;
  private backlogBytes = 0;
  /** The least slack of the queued messages, and the slack that the timer was set for. */
  private slackMs = Number.POSITIVE_INFINITY;
  private timerMs = Number.POSITIVE_INFINITY;
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(private readonly stream: FrameSink) {}

  hello(hello: Hello): void {
    this.write(encodeSignals({ hello, ping: 0, pong: 0 }));
  }

  /** Takes an encoded envelope. */
  enqueue(envelope: Buffer, slackMs: number): void {
    this.queue.push(envelope);
    this.queuedBytes += envelope.length;
    this.slackMs = Math.min(this.slackMs, slackMs);
    if (this.queuedBytes >= FRAME_BYTES) this.flush();
  }

  /** Sends now if anything is urgent, and otherwise soon. */
  release(): void {
    if (this.slackMs === 0 || this.pong > 0) this.flush();
    else if (this.slackMs < this.timerMs) {
      clearTimeout(this.timer);
      this.timerMs = this.slackMs;
      this.timer = setTimeout(() => this.flush(), this.slackMs);
    }
  }

  flush(): void {
    const { queue, ping, pong } = this;
    clearTimeout(this.timer);
    this.slackMs = this.timerMs = Number.POSITIVE_INFINITY;
    this.queue = [];
    this.queuedBytes = this.ping = this.pong = 0;
    if (ping > 0 || pong > 0) queue.push(encodeSignals({ ping, pong }));
    this.write(queue.length === 1 ? (queue[0] as Buffer) : Buffer.concat(queue));
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
  }

  private write(frame: Buffer): void {
    if (this.closed || this.backlogBytes > BACKLOG_BYTES) return;
    this.backlogBytes += frame.length;
    noteMovedBytes(frame.length);
    this.stream.write(frame, () => {
      this.backlogBytes -= frame.length;
    });
  }
}
