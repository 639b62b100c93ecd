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
  /** Until this proposer has campaigned, or has found a leader in office. */
  private isFirst = true;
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
      this.isFirst &&= view.leader() === undefined;
    } else if (state.kind === 'asking' && state.agreed.size >= needed) {
      this.state = { kind: 'following' };
      this.isFirst = false;
      this.failures++;
      return true;
    } else if (state.kind === 'following') {
      this.state = { kind: 'backing-off', untilMs: host.now() + backOffMs(this.context, BACK_OFF_MS, this.failures) };
    } else if (host.now() >= state.untilMs && state.kind === 'asking') {
      this.state = { kind: 'following' };
      this.failures++;
    } else if (host.now() >= state.untilMs + this.givingWayMs()) {
      const pollId = ++this.lastPollId;
      const untilMs = host.now() + retryAfterMs(this.context, membership, 0);
      this.state = { kind: 'asking', pollId, untilMs, agreed: new Set() };
      outbox.broadcast(view.voters(), { kind: 'poll', id: pollId, wantsValues: false, marks: [] });
    }
    return false;
  }

  /**
   * Proposers that start together would all find the office vacant, and the second would depose the first. So they take
   * turns by name. A takeover does not wait like this, since those ahead may have failed together with the leader.
   */
  private givingWayMs(): number {
    if (!this.isFirst) return 0;
    const { neighbours, settings } = this.context;
    const ahead = neighbours.live().filter(({ role, name }) => role === 'proposer' && name < settings.name);
    return ahead.length * settings.electionTimeoutMs;
  }

  /** An acceptor that names this proposer is remembering a ballot that it has given up. */
  private isVacantAt(acceptor: string): boolean {
    const leader = this.context.view.voterStatus(acceptor)?.leader;
    return leader === '' || leader === this.context.settings.name;
  }
}
