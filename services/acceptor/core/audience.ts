import type { Value, Vote } from '../../../lib/paxos/types.js';
import type { Outbox } from '../../../lib/peer/core.js';
import type { Peer } from '../../../lib/peer/messages.js';

/** Values up to this size go to every learner from every acceptor, which is cheaper than ever waiting for one. */
const SMALL_VALUE_BYTES = 1024;

/** How long a routine vote may wait. Watches at other learners are later by this; the leader only counts it. */
const LEARNER_SLACK_MS = 8;
const LEADER_SLACK_MS = 25;

export function withoutValue({ slot, ballot, fast, valueId }: Vote): Vote {
  return { slot, ballot, fast, valueId };
}

/** The connected proposers and learners, and which of them hears what about a vote. */
export class Audience {
  private readonly proposers = new Set<string>();
  /** By learner: whether this acceptor is its source of large values. */
  private readonly learners = new Map<string, boolean>();

  constructor(private readonly outbox: Outbox) {}

  join({ name, role }: Peer): void {
    if (role === 'proposer') this.proposers.add(name);
    if (role === 'learner') this.learners.set(name, false);
  }

  leave({ name }: Peer): void {
    this.proposers.delete(name);
    this.learners.delete(name);
  }

  setSource(learner: string, wantsValues: boolean): void {
    if (this.learners.has(learner)) this.learners.set(learner, wantsValues);
  }

  everyone(): string[] {
    return [...this.proposers, ...this.learners.keys()];
  }

  announce(
    vote: Vote & { value: Value },
    settled: number,
    highest: number,
    sender: string,
    leader: string | undefined,
  ): void {
    const full = { kind: 'voted', vote, settled, highest } as const;
    const bare = { kind: 'voted', vote: withoutValue(vote), settled, highest } as const;
    const { origin, payload } = vote.value;
    // In an ordinary classic round only the learner whose clients wait is in a hurry.
    const routine = origin !== '' && !vote.fast && vote.ballot.step === 0;

    if (this.learners.has(origin)) this.outbox.send(origin, bare);
    for (const [learner, isSource] of this.learners) {
      if (learner === origin) continue;
      this.outbox.send(
        learner,
        isSource || payload.length <= SMALL_VALUE_BYTES ? full : bare,
        routine ? LEARNER_SLACK_MS : 0,
      );
    }
    for (const proposer of this.proposers) {
      // The leader recovers collisions, so it needs the values. Any proposer may be waiting for a recovery.
      if (vote.fast && proposer === leader) this.outbox.send(proposer, full);
      else if (proposer === sender || vote.ballot.step === 1)
        this.outbox.send(proposer, bare, routine ? LEADER_SLACK_MS : 0);
    }
  }
}
