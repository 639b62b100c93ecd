import type { MessageOf } from '../../../lib/peer/messages.js';
import { type Context, TIMED_OUT, type Waiter } from './context.js';

const RESEND_MS = 200;

/** Passes an operator's wish for a new cluster to a proposer, until one exists or is refused. One at a time. */
export class FoundRequest {
  private current:
    | { id: number; waiter: Waiter<boolean>; sentAtMs: number; to?: string; wasSent?: boolean; obstacle?: string }
    | undefined;

  constructor(private readonly context: Context) {}

  get isBusy(): boolean {
    return this.current !== undefined;
  }

  start(waiter: Waiter<boolean>): void {
    const { view } = this.context;
    const reason = this.current ? 'another founding is under way' : view.lossOfQuorum();
    if (reason) waiter.reject({ kind: 'refused', reason });
    else if (view.membership) waiter.resolve(false);
    else this.current = { id: this.context.nextId(), waiter, sentAtMs: Number.NEGATIVE_INFINITY };
  }

  /** It keeps to one proposer, since only that one can say whether the request did anything. */
  tick(): void {
    const { current } = this;
    const { host, reach, settings, outbox } = this.context;
    if (!current || host.now() - current.sentAtMs < RESEND_MS) return;
    current.sentAtMs = host.now();
    if (!current.to || !reach.isUp(current.to)) [current.to] = reach.nearest(settings.proposers.keys());
    current.wasSent ||= current.to !== undefined;
    if (current.to) outbox.send(current.to, { kind: 'found', id: current.id });
    else current.obstacle = 'no proposer answers, and it takes one to found a cluster';
  }

  onReply({ id, obstacle, temporary, founded }: MessageOf<'foundReply'>): void {
    if (this.current?.id !== id) return;
    if (!obstacle) this.take()?.resolve(founded);
    else if (temporary) this.current.obstacle = obstacle;
    else this.take()?.reject({ kind: 'refused', reason: obstacle });
  }

  expire(nowMs: number): void {
    if (!this.current || nowMs < this.current.waiter.deadlineMs) return;
    const { obstacle: reason, wasSent } = this.current;
    this.take()?.reject({ ...TIMED_OUT, reason, didNothing: !wasSent });
  }

  private take(): Waiter<boolean> | undefined {
    const waiter = this.current?.waiter;
    this.current = undefined;
    return waiter;
  }
}
