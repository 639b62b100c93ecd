import type { About, Peer } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';
import type { Founder } from './founder.js';

/** What a proposer tells other proposers and learners of itself, and asks them before it founds a cluster. */
export class CheckIns {
  constructor(
    private readonly context: Context,
    private readonly founder: Founder,
  ) {}

  tell(name: string, answer = 0): void {
    const { neighbours, outbox } = this.context;
    const [seen, seenProposers] = [neighbours.heard('learner'), neighbours.heard('proposer')];
    outbox.send(name, neighbours.about({ seen, seenProposers, answer, question: this.founder.questionFor(name) }));
  }

  /** Learners are told when they speak, so that neither side has to wake twice. */
  tellProposers(): void {
    for (const { name } of this.context.neighbours.listed('proposer')) this.tell(name);
  }

  askUnanswered(): void {
    for (const { name } of this.context.neighbours.live()) if (this.founder.questionFor(name)) this.tell(name);
  }

  onAbout({ name, role }: Peer, { question, answer }: About): void {
    this.founder.onAnswer(name, answer);
    if (question || (role === 'learner' && !answer)) this.tell(name, question);
  }
}
