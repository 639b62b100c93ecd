import { memberNamed } from '../../../lib/paxos/membership.js';
import type { Membership } from '../../../lib/paxos/types.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import { type Context, TIMED_OUT, type Waiter } from './context.js';
import type { ProposerLinks } from './proposer-links.js';

const RESEND_MS = 200;
/** A request that is being refused is not sent this close to its deadline, so that its outcome is known by then. */
const LAST_ANSWER_MS = 500;
export const CHANGE_UNDER_WAY = 'another change of membership is under way';

export type Change = Omit<MessageOf<'change'>, 'kind' | 'id'>;

interface Request {
  message: MessageOf<'change'>;
  waiter: Waiter<void>;
  sentAtMs: number;
  /** Copies that were sent and not refused. Without one, nobody can act on the request. */
  unanswered: number;
  obstacle?: string;
}

/** Asks the leader for a change of membership, until an epoch shows it or the leader refuses. One at a time. */
export class ChangeRequest {
  private current: Request | undefined;
  /** The epoch in which the request began. */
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
      waiter.reject({ kind: 'refused', reason: CHANGE_UNDER_WAY });
      return;
    }
    this.membership = membership;
    const message = { ...change, kind: 'change', id: this.context.nextId() } as const;
    this.current = { message, waiter, sentAtMs: Number.NEGATIVE_INFINITY, unanswered: 0 };
    this.tick();
  }

  tick(): void {
    const { current } = this;
    const { leader } = this.proposers;
    const nowMs = this.context.host.now();
    if (!current || !leader || nowMs - current.sentAtMs < RESEND_MS) return;
    if (current.obstacle && current.waiter.deadlineMs - nowMs < LAST_ANSWER_MS) return;
    current.sentAtMs = nowMs;
    current.unanswered++;
    const to = this.context.reach.isUp(leader.name) ? leader.name : this.proposers.nearest();
    this.context.outbox.send(to ?? leader.name, current.message);
  }

  onRefused({ id, reason, temporary }: MessageOf<'changeRefused'>): void {
    if (this.current?.message.id !== id) return;
    this.current.unanswered--;
    if (temporary) this.current.obstacle = reason;
    else this.take()?.reject({ kind: 'refused', reason });
  }

  /** The request goes on if the epoch has ended for another reason, or is the same one again after a snapshot. */
  onEpoch(after: Membership): void {
    this.membership ??= after;
    const { current, membership: before } = this;
    if (current && after.epoch > before.epoch && this.shows(current.message, before, after)) this.take()?.resolve();
  }

  expire(nowMs: number): void {
    if (!this.current || nowMs < this.current.waiter.deadlineMs) return;
    const { obstacle: reason, unanswered } = this.current;
    this.take()?.reject({ ...TIMED_OUT, reason, didNothing: unanswered === 0 });
  }

  private take(): Waiter<void> | undefined {
    const waiter = this.current?.waiter;
    this.current = undefined;
    return waiter;
  }

  /** Whether the one membership differs from the other as was asked. */
  private shows({ add, remove, address, quorums }: Change, before: Membership, after: Membership): boolean {
    const [was, is] = [memberNamed(before, add), memberNamed(after, add)];
    const sized = (['phase1', 'classic', 'fast'] as const).every(
      (kind) => !quorums[kind] || quorums[kind] === after.quorums[kind],
    );
    if (!sized || (add && is?.address !== address) || (remove && !memberNamed(before, remove))) return false;
    if (!add || add !== remove) return !was && !memberNamed(after, remove);
    return is?.diskId !== was?.diskId || is?.diskId === this.context.view.status(add)?.diskId;
  }
}
