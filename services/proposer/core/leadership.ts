import { memberNames } from '../../../lib/paxos/membership.js';
import type { Membership } from '../../../lib/paxos/types.js';
import type { AcceptorStatus, MessageOf } from '../../../lib/peer/messages.js';
import { ChangePlanner, type Plan } from './change-planner.js';
import type { Context } from './context.js';
import { Election } from './election.js';
import { Leader, type Outcome } from './leader.js';
import type { LearnerReports } from './learner-reports.js';
import { ModePolicy } from './mode-policy.js';
import { Patience } from './patience.js';

/** Whether this proposer leads: it starts ballots, and ends them. */
export class Leadership {
  leader: Leader | undefined;
  readonly planner: ChangePlanner;
  private readonly election: Election;
  private readonly policy: ModePolicy;
  private readonly patience: Patience;
  /** The highest round seen or used. */
  private round = 0;
  private retired = false;

  constructor(
    private readonly context: Context,
    private readonly reports: LearnerReports,
  ) {
    this.planner = new ChangePlanner(context, reports);
    this.patience = new Patience(context);
    this.election = new Election(context);
    this.policy = new ModePolicy(context, reports);
  }

  get isBusy(): boolean {
    return this.leader ? this.leader.isBusy : this.election.isBusy;
  }

  /** From a voter of the current epoch. */
  onStatus(acceptor: string, status: AcceptorStatus): void {
    this.round = Math.max(this.round, status.promised.round);
    this.election.onStatus(acceptor, status);
    this.leader?.onStatus(acceptor, status);
  }

  onChange(learner: string, membership: Membership, change: MessageOf<'change'>): void {
    if (!this.leader || this.leader.isChangingEpoch) return;
    const verdict = this.planner.requested(membership, change);
    if (verdict.kind === 'plan') this.leader.changeEpoch(verdict.plan);
    else this.context.outbox.send(learner, { ...verdict, kind: 'changeRefused', id: change.id });
  }

  tick(membership: Membership): void {
    this.leader?.tick();
    const plan = this.leader && !this.leader.isChangingEpoch && this.planner.automatic(membership);
    if (plan) this.leader?.changeEpoch(plan);
  }

  /** Returns the next epoch once this leader has ended the current one. */
  advance(membership: Membership): Membership | undefined {
    if (!this.leader && this.election.advance(membership)) this.campaign(membership);
    const outcome: Outcome | undefined = this.leader?.advance();
    if (outcome?.kind === 'new-epoch') return outcome.membership;
    if (outcome?.kind === 'step-down') this.stepDown(membership, outcome.reason);
    if (outcome?.kind === 'new-ballot') this.campaign(membership, outcome.plan);
    return undefined;
  }

  /** Starts phase 1 in a ballot above all that are known. */
  campaign(membership: Membership, plan?: Plan): void {
    this.endBallot();
    if (this.retired) return;
    const ballot = { round: ++this.round, incarnation: this.context.incarnation, step: 0 };
    this.leader = new Leader(this.context, membership, ballot, this.reports, this.policy, plan, this.patience);
  }

  stepDown(membership: Membership, reason: string): void {
    if (!this.leader) return;
    this.patience.onDelay(this.leader.waitingMs);
    this.context.outbox.broadcast(memberNames(membership), { kind: 'resign', ballot: this.leader.ballot });
    this.context.host.observe({ kind: 'stepped-down', reason });
    this.endBallot();
  }

  /** Hands over, and never leads again. */
  retire(membership: Membership | undefined): void {
    this.retired = true;
    if (membership) this.stepDown(membership, 'this proposer is stopping');
  }

  private endBallot(): void {
    if (this.leader?.fastRound) {
      this.policy.onFastRoundClosed();
      this.context.host.observe({ kind: 'fast-round', open: false });
    }
    this.leader = undefined;
  }
}
