import type { About, Peer } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';
import type { Founder } from './founder.js';
import type { Leadership } from './leadership.js';
import type { LearnerReports } from './learner-reports.js';

/** What a proposer tells other proposers and learners of itself, and asks them before it founds a cluster. */
export class CheckIns {
  /** The learners that were last told that this proposer lacks a quorum. */
  private readonly warned = new Set<string>();

  constructor(
    private readonly context: Context,
    private readonly founder: Founder,
    private readonly reports: LearnerReports,
    private readonly leadership: Leadership,
  ) {}

  /** Why it has no quorum of acceptors to work with; empty if it has. Status and the probes both show this. */
  get whyIdle(): string {
    const { view } = this.context;
    return (!view.membership && this.founder.obstacle) || view.quorumProblem();
  }

  tell(name: string, answer = 0): void {
    const { neighbours, outbox } = this.context;
    const [seen, seenProposers] = [neighbours.heard('learner'), neighbours.heard('proposer')];
    outbox.send(name, neighbours.about({ seen, seenProposers, answer, question: this.founder.questionFor(name) }));
  }

  /** Learners are told when they speak, so that neither side has to wake twice. */
  tellProposers(): void {
    for (const { name } of this.context.neighbours.listed('proposer')) this.tell(name);
  }

  tellHealth(learner: string): void {
    const { view, outbox } = this.context;
    const { membership } = view;
    const noQuorum = this.whyIdle;
    const reachesDisks = membership !== undefined && view.hasQuorumOfDisks(membership);
    const health = { working: !noQuorum, reachesDisks, problem: noQuorum || view.seedProblem() };
    const notes = this.leadership.notes(membership);
    outbox.send(learner, { kind: 'proposerStatus', mode: this.reports.mode, ...health, ...notes });
    if (noQuorum) this.warned.add(learner);
    else this.warned.delete(learner);
  }

  /** Learners report as an epoch begins, which can be just before its acceptors have entered it. */
  withdrawWarnings(): void {
    if (this.warned.size === 0 || this.context.view.quorumProblem()) return;
    for (const learner of this.warned) this.tellHealth(learner);
  }

  forget(name: string): void {
    this.warned.delete(name);
  }

  askUnanswered(): void {
    for (const { name } of this.context.neighbours.live()) if (this.founder.questionFor(name)) this.tell(name);
  }

  onAbout({ name, role }: Peer, { question, answer }: About): void {
    this.founder.onAnswer(name, answer);
    if (question || (role === 'learner' && !answer)) this.tell(name, question);
  }
}
