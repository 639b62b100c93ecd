import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Membership } from '../../../lib/paxos/types.js';
import type { AcceptorStatus } from '../../../lib/peer/messages.js';
import { backOffMs, type Context, retryAfterMs } from './context.js';

const BACK_OFF_MS = 15;

type State =
  | { kind: 'following' }
  | { kind: 'backing-off'; untilMs: number }
  | { kind: 'asking'; pollId: number; untilMs: number; agreed: Set<string> };

/**
 * Decides when a standby may start phase 1. It first asks the acceptors, which raises no promise, so a proposer that
 * is cut off from some of them cannot disturb a leader that the others still hear.
 */
export class Election {
  private state: State = { kind: 'following' };
  private failures = 0;
  private lastPollId: number;

  constructor(private readonly context: Context) {
    this.lastPollId = context.incarnation;
  }

  get isBusy(): boolean {
    return this.state.kind !== 'following';
  }

  onStatus(name: string, status: AcceptorStatus): void {
    const { state } = this;
    if (state.kind === 'asking' && status.pollId === state.pollId && this.isVacantAt(name)) state.agreed.add(name);
  }

  /** Returns true when a quorum has agreed. */
  advance(membership: Membership): boolean {
    const { host, view, outbox } = this.context;
    const { state } = this;
    const needed = workingQuorum(membership.quorums);
    if (view.voters().filter((name) => this.isVacantAt(name)).length < needed) {
      this.state = { kind: 'following' };
      this.failures = 0;
    } else if (state.kind === 'asking' && state.agreed.size >= needed) {
      this.state = { kind: 'following' };
      this.failures++;
      return true;
    } else if (state.kind === 'following') {
      this.state = { kind: 'backing-off', untilMs: host.now() + backOffMs(this.context, BACK_OFF_MS, this.failures) };
    } else if (host.now() >= state.untilMs && state.kind === 'asking') {
      this.state = { kind: 'following' };
      this.failures++;
    } else if (host.now() >= state.untilMs) {
      const pollId = ++this.lastPollId;
      const untilMs = host.now() + retryAfterMs(this.context, membership, 0);
      this.state = { kind: 'asking', pollId, untilMs, agreed: new Set() };
      outbox.broadcast(view.voters(), { kind: 'poll', id: pollId, wantsValues: false, marks: [] });
    }
    return false;
  }

  /** An acceptor that names this proposer is remembering a ballot that it has given up. */
  private isVacantAt(acceptor: string): boolean {
    const leader = this.context.view.voterStatus(acceptor)?.leader;
    return leader === '' || leader === this.context.settings.name;
  }
}
