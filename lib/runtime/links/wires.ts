// The two ends of a stream between services. Between processes it is in grpc-streams.ts.
import type { status } from '@grpc/grpc-js';
import type { FrameSink } from './link.js';

/** Neither is called before the end has been handed over. `onEnd` may come more than once. */
export interface WireEvents {
  onFrame(frame: Buffer): void;
  onEnd(cause: string): void;
}

/** The answering end. Whoever accepts it sets its events. */
export interface Call extends FrameSink {
  events: WireEvents;
  end(code: status, reason: string): void;
}

/** The dialling end. */
export interface Wire extends FrameSink {
  hangUp(): void;
}

export const UNHEARD: WireEvents = { onFrame() {}, onEnd() {} };

/** To another service of the same process. Nothing is delivered within the sender's own turn. */
export function inMemory(accept: (call: Call) => void, { onFrame, onEnd }: WireEvents): Wire {
  const sinkTo =
    (deliver: (frame: Buffer) => void): FrameSink['write'] =>
    (frame, onSent) =>
      process.nextTick(() => {
        onSent();
        deliver(frame);
      });
  const call: Call = { events: UNHEARD, write: sinkTo(onFrame), end: (_, reason) => process.nextTick(onEnd, reason) };
  accept(call);
  return {
    write: sinkTo((frame) => call.events.onFrame(frame)),
    hangUp: () => process.nextTick(() => call.events.onEnd('the stream was closed')),
  };
}
