import type { Writable } from 'node:stream';
import { type Frame, frameCodec } from '../../peer/codec.js';
import type { Envelope, Message, Peer } from '../../peer/messages.js';

/** Above the largest frame: FRAME_BYTES, and then one page or value. */
export const MAX_FRAME_BYTES = 32 * 1024 * 1024;
const FRAME_BYTES = 1024 * 1024;
/** While this much waits for a slow peer, further messages are dropped. The protocol repeats what matters. */
const BACKLOG_BYTES = 32 * 1024 * 1024;

/** What a service is told of its links. */
export interface LinkEvents {
  connected(peer: Peer): void;
  disconnected(peer: Peer): void;
  receive(from: Peer, envelope: Envelope): void;
  measured(peer: Peer, roundTripMs: number): void;
}

/** The sending half of one stream. It puts all that was queued in one turn of the event loop into one frame. */
export class Link {
  /** These ride on the next frame. */
  ping = 0;
  pong = 0;
  private queue: Envelope[] = [];
  private queuedBytes = 0;
  private backlogBytes = 0;
  /** The least slack of the queued messages, and the slack that the timer was set for. */
  private slackMs = Number.POSITIVE_INFINITY;
  private timerMs = Number.POSITIVE_INFINITY;
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(private readonly stream: Pick<Writable, 'write'>) {}

  hello(self: Peer): void {
    this.write({ hello: self, envelopes: [] });
  }

  enqueue(envelope: Envelope, slackMs: number): void {
    if (this.backlogBytes > BACKLOG_BYTES) return;
    this.queue.push(envelope);
    this.queuedBytes += roughBytes(envelope.message);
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
    clearTimeout(this.timer);
    const envelopes = this.queue;
    this.queue = [];
    this.queuedBytes = 0;
    this.slackMs = this.timerMs = Number.POSITIVE_INFINITY;
    this.write({ envelopes });
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
  }

  private write(frame: Pick<Frame, 'hello' | 'envelopes'>): void {
    if (this.closed || this.backlogBytes > BACKLOG_BYTES) return;
    const bytes = frameCodec.encode({ ...frame, ping: this.ping, pong: this.pong });
    this.ping = this.pong = 0;
    this.backlogBytes += bytes.length;
    this.stream.write(bytes, () => {
      this.backlogBytes -= bytes.length;
    });
  }
}

/** Close enough to keep a frame within its bound. A page counts as a frame of its own. */
function roughBytes(message: Message): number {
  if ('votes' in message || 'registers' in message) return FRAME_BYTES;
  const value = 'vote' in message ? message.vote?.value : 'value' in message ? message.value : undefined;
  return 256 + (value?.payload.length ?? 0);
}
