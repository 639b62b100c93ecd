import { compareBallots } from '../../../lib/paxos/ballot.js';
import { invariant } from '../../../lib/paxos/invariant.js';
import { memberNames } from '../../../lib/paxos/membership.js';
import { type Ballot, type Membership, NO_OP, type Value, type Vote } from '../../../lib/paxos/types.js';
import { safeVote } from '../../../lib/paxos/value-rule.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import { type Context, retryAfterMs } from './context.js';

/** The unsettled end of the log. */
export interface Tail {
  settled: number;
  /** What must be proposed in the slots after `settled`, in order. It ends at a stop entry, if there is one. */
  values: Value[];
  /** How many of them come from a fast round. */
  fastSlots: number;
}

interface Pages {
  /** The page that is awaited; undefined once the last has come. */
  from: number | undefined;
  votes: Map<number, Vote>;
}

/** Collects one promise for the whole log from a quorum, page by page. */
export class PhaseOne {
  private readonly pages = new Map<string, Pages>();
  private settled = 0;
  private attempt = 0;
  private retryAtMs = 0;

  constructor(
    private readonly context: Context,
    private readonly membership: Membership,
    private readonly ballot: Ballot,
    private readonly patience: number,
  ) {
    for (const name of memberNames(membership)) this.pages.set(name, { from: 1, votes: new Map() });
    this.askAll();
  }

  tick(): void {
    if (this.context.host.now() >= this.retryAtMs) this.askAll();
  }

  /** Returns the tail once a quorum has sent all its pages. */
  onPromise(acceptor: string, promise: MessageOf<'promise'>): Tail | undefined {
    const pages = this.pages.get(acceptor);
    if (compareBallots(promise.ballot, this.ballot) !== 0 || pages?.from !== promise.from) return undefined;
    this.settled = Math.max(this.settled, promise.settled);
    for (const vote of promise.votes) pages.votes.set(vote.slot, vote);
    pages.from = promise.next || undefined;
    this.ask(acceptor, pages);
    const complete = [...this.pages].filter(([, { from }]) => from === undefined);
    return complete.length >= this.membership.quorums.phase1 ? this.tail(complete) : undefined;
  }

  private tail(complete: [string, Pages][]): Tail {
    const tail: Tail = { settled: this.settled, values: [], fastSlots: 0 };
    let highest = 0;
    for (const [, { votes }] of complete) for (const slot of votes.keys()) highest = Math.max(highest, slot);
    for (let slot = this.settled + 1; slot <= highest; slot++) {
      const vote = safeVote(new Map(complete.map(([name, { votes }]) => [name, votes.get(slot)])), this.membership);
      const value = vote ? vote.value : NO_OP;
      invariant(value, 'a promise carries its values');
      tail.values.push(value);
      if (vote?.fast) tail.fastSlots++;
      if (value.stop) break;
    }
    return tail;
  }

  private askAll(): void {
    this.retryAtMs =
      this.context.host.now() + this.patience * retryAfterMs(this.context, this.membership, ++this.attempt);
    for (const [acceptor, pages] of this.pages) this.ask(acceptor, pages);
  }

  private ask(acceptor: string, { from }: Pages): void {
    const { ballot, patience } = this;
    if (from !== undefined) this.context.outbox.send(acceptor, { kind: 'prepare', ballot, from, patience });
  }
}
