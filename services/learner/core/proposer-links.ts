import { compareBallots } from '../../../lib/paxos/ballot.js';
import type { LeaderView } from '../../../lib/peer/acceptor-view.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';

/** Sending through the leader never collides with it, so another proposer must be nearer by this much. */
const LEADER_PREFERENCE_MS = 3;

/** A learner that hears from less than a fast quorum must fetch every fast slot once it is settled. */
const BLIND_LOSS_MS = 100;

/** Which proposer a learner sends to. */
export class ProposerLinks {
  leader: LeaderView | undefined;
  readonly statuses = new Map<string, MessageOf<'proposerStatus'>>();
  private epoch = 0;

  constructor(private readonly context: Context) {}

  get isAnyUp(): boolean {
    const { reach, settings } = this.context;
    return [...settings.proposers.keys(), ...this.statuses.keys()].some((name) => reach.isUp(name));
  }

  /** What a proposer that is up has last said. */
  status(name: string | undefined): MessageOf<'proposerStatus'> | undefined {
    return name !== undefined && this.context.reach.isUp(name) ? this.statuses.get(name) : undefined;
  }

  /** Returns true if a new ballot leads, which has lost whatever the old one had not yet proposed. */
  refresh(): boolean {
    const { view, host } = this.context;
    const [before, leader, epoch] = [this.leader, view.leader(), view.membership?.epoch ?? 0];
    if (leader?.name !== before?.name) host.observe({ kind: 'leader', name: leader?.name ?? '' });
    const same = before && leader && epoch === this.epoch && compareBallots(before.ballot, leader.ballot) === 0;
    this.leader = leader;
    this.epoch = epoch;
    return leader !== undefined && !same;
  }

  /** Later attempts go round the proposers, in case the way to one of them is broken. */
  forValues(attempt: number): string | undefined {
    const { leader } = this;
    if (!leader) return undefined;
    const direct = leader.fastFrom === 0 && attempt < 2 && this.context.reach.isUp(leader.name);
    return direct ? leader.name : this.nearest(attempt);
  }

  nearest(attempt = 0): string | undefined {
    const { reach } = this.context;
    const working = reach.nearest([...this.statuses.keys()].sort()).filter((name) => this.statuses.get(name)?.working);
    const [first] = working;
    const leader = this.leader?.name;
    if (first === undefined) return leader;
    if (attempt > 0) return working[attempt % working.length];
    const prefersLeader =
      leader && working.includes(leader) && reach.roundTripMs(leader) - reach.roundTripMs(first) < LEADER_PREFERENCE_MS;
    return prefersLeader ? leader : first;
  }

  /** Classic: to the leader, and a round trip to a classic quorum. Fast: to the nearest, and one to a fast quorum. */
  fastGainMs(): number {
    const { reach, view } = this.context;
    const nearest = this.nearest();
    if (!this.leader || !nearest || !view.membership || !reach.isUp(this.leader.name)) return 0;
    const { classic, fast } = view.membership.quorums;
    const voters = view.voters();
    if (voters.length < fast) return -BLIND_LOSS_MS;
    const classicMs = reach.roundTripMs(this.leader.name) / 2 + reach.quorumRoundTripMs(voters, classic);
    return classicMs - reach.roundTripMs(nearest) / 2 - reach.quorumRoundTripMs(voters, fast);
  }
}
