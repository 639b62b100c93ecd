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
  private membership: Membership | undefined;

  constructor(
    private readonly context: Context,
    private readonly proposers: ProposerLinks,
  ) {}

  get isBusy(): boolean {
    return this.current !== undefined;
  }

  start(change: Change, membership: Membership | undefined, waiter: Waiter<void>): void {
    if (this.current) {
      waiter.reject({ kind: 'refused', reason: 'another change of membership is under way' });
      return;
    }
    this.membership = membership;
    const message = { ...change, kind: 'change', id: this.context.nextId() } as const;
    this.current = { message, waiter, sentAtMs: Number.NEGATIVE_INFINITY };
    this.tick();
  }

  tick(): void {
    const { current } = this;
    const { leader } = this.proposers;
    if (!current || !leader || this.context.host.now() - current.sentAtMs < RESEND_MS) return;
    current.sentAtMs = this.context.host.now();
    const to = this.context.reach.isUp(leader.name) ? leader.name : this.proposers.nearest();
    this.context.outbox.send(to ?? leader.name, current.message);
  }

  onRefused({ id, reason, temporary }: MessageOf<'changeRefused'>): void {
    if (this.current?.message.id !== id) return;
    if (temporary) this.current.obstacle = reason;
    else this.take()?.reject({ kind: 'refused', reason });
  }

  /** The epoch may have ended for another reason, and then the request goes on. */
  onEpoch(after: Membership): void {
    const before = this.membership;
    this.membership = after;
    if (this.current && before && shows(this.current.message, before, after)) this.take()?.resolve();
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

/** Whether the step from one membership to the other is the change that was asked for. */
function shows({ add, remove, address, quorums }: Change, before: Membership, after: Membership): boolean {
  const swapsDisk = add !== '' && add === remove;
  const added = !add || (memberNamed(after, add)?.address === address && (swapsDisk || !memberNamed(before, add)));
  const removed = !remove || (memberNamed(before, remove) && (swapsDisk || !memberNamed(after, remove)));
  const sized = (['phase1', 'classic', 'fast'] as const).every(
    (kind) => !quorums[kind] || quorums[kind] === after.quorums[kind],
  );
  return Boolean(added && removed && sized);
}
