import { memberNames, type Plan } from '../../../lib/paxos/membership.js';
import type { Membership } from '../../../lib/paxos/types.js';
import type { Route } from '../../../lib/peer/core.js';
import type { AcceptorStatus, MessageOf } from '../../../lib/peer/messages.js';
import { ChangePlanner } from './change-planner.js';
import type { Context } from './context.js';
import { Election } from './election.js';
import { Leader, type Office, type Outcome } from './leader.js';
import type { LearnerReports } from './learner-reports.js';
import { ModePolicy } from './mode-policy.js';
import { Patience } from './patience.js';

/** Whether this proposer leads: it starts ballots, and ends them. */
export class Leadership {
  leader: Leader | undefined;
  private readonly election: Election;
  private readonly office: Office;
  /** The highest round seen or used. */
  private round = 0;
  private retired = false;

  constructor(
    private readonly context: Context,
    reports: LearnerReports,
  ) {
    this.election = new Election(context);
    const [policy, planner] = [new ModePolicy(context, reports), new ChangePlanner(context, reports)];
    this.office = { reports, policy, planner, patience: new Patience(context) };
  }

  get isBusy(): boolean {
    return this.leader ? this.leader.isBusy : this.election.isBusy;
  }

  /** The acceptors that may be about to join. */
  routes(): Route[] {
    const planned = this.leader?.plan?.members ?? [];
    return [
      ...this.office.planner.routes(),
      ...planned.map(({ name, address }): Route => ({ name, role: 'acceptor', address })),
    ];
  }

  /** What the leader would do by itself and cannot, for people. */
  notes(membership: Membership | undefined): Pick<MessageOf<'proposerStatus'>, 'admissionNote' | 'levelNote'> {
    return this.leader && membership ? this.office.planner.notes(membership) : { admissionNote: '', levelNote: '' };
  }

  onStatus(acceptor: string, status: AcceptorStatus): void {
    this.leader?.onStatus(acceptor, status);
    if (!this.context.view.voterStatus(acceptor)) return;
    this.round = Math.max(this.round, status.promised.round);
    this.election.onStatus(acceptor, status);
  }

  onChange(learner: string, membership: Membership, change: MessageOf<'change'>): void {
    if (!this.leader || this.leader.isChangingEpoch) return;
    const verdict = this.office.planner.requested(membership, change);
    if (verdict.kind === 'plan') this.leader.plan = verdict.plan;
    else this.context.outbox.send(learner, { ...verdict, kind: 'changeRefused', id: change.id });
  }

  tick(membership: Membership): void {
    this.leader?.tick();
    if (this.leader && !this.leader.isChangingEpoch) this.leader.plan = this.office.planner.automatic(membership);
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
    this.leader = new Leader(this.context, membership, ballot, this.office, plan);
  }

  stepDown(membership: Membership, reason: string): void {
    if (!this.leader) return;
    this.office.patience.onDelay(this.leader.waitingMs);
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
      this.office.policy.onFastRoundClosed();
      this.context.host.observe({ kind: 'fast-round', open: false });
    }
    this.leader = undefined;
  }
}
