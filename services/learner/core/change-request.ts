import { memberNamed } from '../../../lib/paxos/membership.js';
import type { Membership } from '../../../lib/paxos/types.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import { type Context, TIMED_OUT, type Waiter } from './context.js';
import type { ProposerLinks } from './proposer-links.js';

const RESEND_MS = 200;

export type Change = Omit<MessageOf<'change'>, 'kind' | 'id'>;

/** Asks the leader for a change of membership, until an epoch shows it or the leader refuses. One at a time. */
export class ChangeRequest {
  private current:
    | { message: MessageOf<'change'>; waiter: Waiter<void>; sentAtMs: number; obstacle?: string }
    | undefined;

  constructor(
    private readonly context: Context,
    private readonly proposers: ProposerLinks,
  ) {}

  start(change: Change, waiter: Waiter<void>): void {
    if (this.current) {
      waiter.reject({ kind: 'refused', reason: 'another change of membership is under way' });
      return;
    }
    const message = { ...change, kind: 'change', id: this.context.nextId() } as const;
    this.current = { message, waiter, sentAtMs: Number.NEGATIVE_INFINITY };
    this.tick();
  }

  tick(): void {
    const { current } = this;
    const { leader } = this.proposers;
    if (!current || !leader || this.context.host.now() - current.sentAtMs < RESEND_MS) return;
    current.sentAtMs = this.context.host.now();
    this.context.outbox.send(leader.name, current.message);
  }

  onRefused({ id, reason, temporary }: MessageOf<'changeRefused'>): void {
    if (this.current?.message.id !== id) return;
    if (temporary) this.current.obstacle = reason;
    else this.take()?.reject({ kind: 'refused', reason });
  }

  /** The epoch may have ended for another reason, and then the request goes on. */
  onEpoch(membership: Membership): void {
    if (!this.current) return;
    const { add, remove, quorums } = this.current.message;
    const added = !add || memberNamed(membership, add);
    const removed = !remove || remove === add || !memberNamed(membership, remove);
    const sized = (['phase1', 'classic', 'fast'] as const).every(
      (kind) => !quorums[kind] || quorums[kind] === membership.quorums[kind],
    );
    if (added && removed && sized) this.take()?.resolve();
  }

  expire(nowMs: number): void {
    if (!this.current || nowMs < this.current.waiter.deadlineMs) return;
    const reason = this.current.obstacle;
    this.take()?.reject({ ...TIMED_OUT, reason });
  }

  private take(): Waiter<void> | undefined {
    const waiter = this.current?.waiter;
    this.current = undefined;
    return waiter;
  }
}
