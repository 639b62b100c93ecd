import type { WatchCreateRequest } from '../../generated/public/etcdserverpb/WatchCreateRequest.js';
import type { WatchEvent } from './event.js';

/** A watch with this much unread is taken off the stream until its reader has caught up. */
const MAX_UNREAD_BYTES = 8 * 1024 * 1024;
const EVENT_OVERHEAD_BYTES = 400;

/** One watch's place in the history, and the events that its reader has not taken yet. */
export class Subscription {
  /** A learner has accepted it at least once. */
  hasStarted = false;
  error: unknown;
  private unread: WatchEvent[] = [];
  private unreadBytes = 0;
  private wake: (() => void) | undefined;

  /** Every change before `nextRevision` has been received. */
  constructor(
    readonly request: WatchCreateRequest,
    public nextRevision: number,
    /** Where that revision is from; empty until a learner has said. */
    public clusterId = '',
  ) {}

  get isFull(): boolean {
    return this.unreadBytes >= MAX_UNREAD_BYTES;
  }

  /** `events` are whole revisions, so resuming after the last repeats and skips nothing. */
  receive(events: WatchEvent[], throughRevision: number): void {
    this.nextRevision = Math.max(this.nextRevision, throughRevision + 1);
    for (const event of events) {
      this.unread.push(event);
      this.unreadBytes +=
        EVENT_OVERHEAD_BYTES + event.key.length + event.value.length + (event.previous?.value.length ?? 0);
    }
    if (events.length > 0) this.wake?.();
  }

  fail(error: unknown): void {
    this.error ??= error;
    this.wake?.();
  }

  /** Gives at least one event. An error is thrown once the events before it have been taken. */
  async take(): Promise<WatchEvent[]> {
    if (this.unread.length === 0 && this.error === undefined)
      await new Promise<void>((resolve) => (this.wake = resolve));
    if (this.unread.length === 0) throw this.error;
    this.unreadBytes = 0;
    return this.unread.splice(0);
  }
}
