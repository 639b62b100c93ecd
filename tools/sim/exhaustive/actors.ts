import { type Ballot, type Membership, NO_OP, type Quorums, type Value } from '../../../lib/paxos/types.js';
import type { Outgoing } from '../../../lib/peer/core.js';
import type { Message } from '../../../lib/peer/messages.js';
import { firstEpoch, heartbeat, runAcceptor, startLeader } from './cores.js';

export const ACCEPTORS = ['a0', 'a1', 'a2', 'a3'];
const FAST: Ballot = { round: 1, incarnation: 1, step: 0 };
export const RIVAL: Ballot = { round: 2, incarnation: 2, step: 0 };
/** Long enough for the leader to lose patience with a slot, and too short for it to close the fast round. */
const IMPATIENCE_MS = 50;

const value = (id: string): Value => ({ id, origin: '', payload: Buffer.from(id) });

/** In the network from the start: two proposals and the leader's no-op in the fast ballot, and the rival's prepare. */
export const OPENING: Message[] = [
  ...[value('x'), value('y'), NO_OP].map(
    (offered): Message => ({ kind: 'fastAccept', ballot: FAST, slot: 1, value: offered }),
  ),
  { kind: 'prepare', ballot: RIVAL, from: 1, patience: 1 },
];

export type Delivery = [acceptor: string, message: Message];

/** The production cores in a cluster of four. Each function starts one afresh, replays its input and returns what it sent. */
export class Actors {
  private readonly membership: Membership;

  constructor(quorums: Quorums) {
    this.membership = firstEpoch(ACCEPTORS, quorums);
  }

  /** An acceptor in which the fast ballot is open. `state` is all that its future depends on. */
  acceptor(inputs: readonly Message[]): { sent: Message[]; state: string } {
    const { sent, disk } = runAcceptor(this.membership, [heartbeat(FAST, { settled: 0, fastFrom: 1 }), ...inputs]);
    return {
      sent: sent.filter(({ kind }) => kind === 'voted' || kind === 'promise'),
      state: JSON.stringify([disk.state().promised, disk.vote(1)]),
    };
  }

  /** The leader of the fast round, which sees these votes and then tires of waiting for more. */
  leader(votes: readonly Delivery[]): Message[] {
    const clock = { nowMs: 0 };
    const { leader, context } = startLeader(this.membership, FAST, 'fast', () => clock.nowMs);
    for (const name of ACCEPTORS)
      leader.onPromise(name, { kind: 'promise', ballot: FAST, from: 1, settled: 0, votes: [], next: 0 });
    leader.tick();
    if (!leader.fastRound) throw new Error('the fast round did not open');
    for (const [acceptor, message] of votes) if (message.kind === 'voted') leader.onVoted(acceptor, message);
    clock.nowMs += IMPATIENCE_MS;
    leader.tick();
    return acceptsIn(context.outbox.take());
  }

  /** A leader with a higher ballot and a value of its own, which gets these promises. */
  rival(promises: readonly Delivery[]): Message[] {
    const { leader, context } = startLeader(this.membership, RIVAL, 'fast', () => 0);
    leader.submit(value('y'));
    for (const [acceptor, message] of promises) if (message.kind === 'promise') leader.onPromise(acceptor, message);
    leader.advance();
    return acceptsIn(context.outbox.take());
  }
}

function acceptsIn(sent: Outgoing[]): Message[] {
  return sent.flatMap(({ to, message }) =>
    to === 'a0' && message.kind === 'accept' && message.slot === 1 ? [message] : [],
  );
}
