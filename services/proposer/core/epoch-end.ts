import { isMember, isRenewal, nextMembership, type Plan } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import { type Ballot, type Member, type Membership, NO_OP, type Value } from '../../../lib/paxos/types.js';
import { randomId } from '../../../lib/peer/core.js';
import type { AcceptorStatus } from '../../../lib/peer/messages.js';
import { type Context, retryAfterMs } from './context.js';
import type { LearnerReports } from './learner-reports.js';
import { RegisterCarry } from './register-carry.js';

/** The log pauses while confirmations are awaited. A learner of the first release takes up to 1.6 s to give one. */
const CONFIRM_MS = 2500;

/** The carry is chosen, and nothing follows it but the stop entry. */
interface Closing {
  slot: number;
  sinceMs: number;
  askedAtMs: number;
  pollId: number;
  /** The members of the plan that have answered the poll with the planned disk. */
  present: Set<string>;
}

/**
 * One ballot's attempt to end the epoch. Acceptors drop their registers when they enter the next one, and a disk that
 * leaves takes its votes along. So the stop entry waits until learners have confirmed that they hold all that.
 */
export class EpochEnd {
  readonly carry: RegisterCarry;
  /** The learners have passed the carry without having seen all of it, so it must be made again. */
  isFutile = false;
  private readonly id: string;
  private closing: Closing | undefined;
  private isProposed = false;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    ballot: Ballot,
    private readonly reports: LearnerReports,
    public plan: Plan,
    private readonly onGiveUp: (reason: string) => void,
  ) {
    this.id = `${ballot.round}.${ballot.incarnation}`;
    this.carry = new RegisterCarry(context, membership, this.id);
    context.host.observe({ kind: 'changing-epoch', plan });
  }

  /** What to propose in the next slot, once the carry is ready. */
  valueFor(slot: number, settled: number): Value | undefined {
    const id = `${this.id}/${slot}`;
    const payload = this.carry.payloads?.shift();
    if (payload) return { id, origin: '', payload };
    // With all before it chosen, a stop entry that is chosen too is the epoch's first.
    if (settled !== slot - 1) return undefined;
    this.closing ??= this.close(settled);
    if (this.missing(this.closing)) return undefined;
    this.isProposed = true;
    return { ...NO_OP, id, stop: nextMembership(this.membership, this.plan, slot) };
  }

  onStatus(acceptor: string, { pollId, diskId }: AcceptorStatus): void {
    const planned = this.plan.members.some((member) => member.name === acceptor && member.diskId === diskId);
    if (planned && pollId === this.closing?.pollId) this.closing.present.add(acceptor);
  }

  tick(): void {
    this.carry.tick();
    const { closing, context, membership } = this;
    if (!closing || this.isProposed) return;
    const now = context.host.now();
    if (isRenewal(membership, this.plan)) {
      this.isFutile = this.missing(closing) !== '' && this.reports.hasAnyApplied(closing.slot);
      return;
    }
    if (now - closing.askedAtMs >= retryAfterMs(context, membership, 0)) this.poll(closing);
    const isHopeless =
      this.reports.readyIn(membership.epoch) < this.reports.copies ||
      this.newcomers().some(({ name, diskId }) => context.view.status(name)?.diskId !== diskId);
    const reason = now - closing.sinceMs > CONFIRM_MS || isHopeless ? this.missing(closing) : '';
    if (!reason) return;
    // The registers are sealed, so the epoch must end all the same.
    this.plan = membership;
    this.onGiveUp(reason);
  }

  private close(slot: number): Closing {
    const { host } = this.context;
    const closing = { slot, sinceMs: host.now(), askedAtMs: 0, pollId: randomId(host), present: new Set<string>() };
    if (!isRenewal(this.membership, this.plan)) this.poll(closing);
    return closing;
  }

  /** What was known of the next epoch's disks when it was planned may have been out of date even then. */
  private poll(closing: Closing): void {
    closing.askedAtMs = this.context.host.now();
    const silent = this.plan.members.map(({ name }) => name).filter((name) => !closing.present.has(name));
    this.context.outbox.broadcast(silent, { kind: 'poll', id: closing.pollId, wantsValues: false, marks: [] });
  }

  private newcomers(): Member[] {
    return this.plan.members.filter(({ name, diskId }) => !isMember(this.membership, name, diskId));
  }

  /** What the stop entry still waits for, for people; empty if nothing. */
  private missing({ slot, present }: Closing): string {
    const { reports, plan } = this;
    const { applied, stored } = reports.confirming(this.id, slot);
    // After a renewal the same disks still hold the carry's votes, until it is trimmed like any other slot.
    if (isRenewal(this.membership, plan)) return applied > 0 ? '' : 'no learner has confirmed the registers';
    if (stored < reports.copies) return `${stored} learners have stored the whole epoch, and ${reports.copies} must`;
    // A disk that is gone must not take the place of one that works.
    const absent = this.newcomers().find(({ name }) => !present.has(name));
    if (absent) return `${absent.name} has not answered with the disk that was to join`;
    const needed = workingQuorum(plan.quorums);
    return present.size < needed ? `${present.size} of the next acceptors answered, and ${needed} must` : '';
  }
}
