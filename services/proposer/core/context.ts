import type { Plan } from '../../../lib/paxos/membership.js';
import type { Ballot, Membership, Mode, Quorums } from '../../../lib/paxos/types.js';
import type { AcceptorView } from '../../../lib/peer/acceptor-view.js';
import type { Host, Outbox } from '../../../lib/peer/core.js';
import type { Founding } from '../../../lib/peer/founding.js';
import type { Identity, Neighbours } from '../../../lib/peer/neighbours.js';
import type { Reach } from '../../../lib/peer/reach.js';
import type { Witness } from '../../../lib/peer/witness.js';

export interface ProposerSettings extends Identity {
  founding: Founding;
  /** Holds until a mode is set through the log. */
  mode: Mode;
  /** Used only to form a new cluster. */
  quorums: Quorums;
  electionTimeoutMs: number;
  /** An acceptor in the same process, which costs no trip to ask. */
  ownAcceptor?: string;
}

export type ProposerEvent =
  | { kind: 'elected'; ballot: Ballot; recoveredSlots: number; recoveredFastSlots: number }
  | { kind: 'stepped-down'; reason: string }
  | { kind: 'fast-round'; open: boolean }
  | { kind: 'collision'; slot: number }
  | { kind: 'lost-slot'; slot: number; losses: number }
  | { kind: 'register-round'; attempt: number }
  | { kind: 'changing-epoch'; plan: Plan }
  | { kind: 'gave-up-change'; reason: string }
  | { kind: 'waiting-to-found'; reason: string }
  | { kind: 'founding'; without: string[] }
  | { kind: 'entered-epoch'; membership: Membership };

/** What every part of a proposer shares. */
export interface Context {
  settings: ProposerSettings;
  host: Host<ProposerEvent>;
  outbox: Outbox;
  reach: Reach;
  view: AcceptorView;
  neighbours: Neighbours;
  witness: Witness;
  /** The second part of this proposer's ballots. */
  incarnation: number;
}

/** The round trip to the nearest `size` voters. */
export function quorumRoundTripMs({ reach, view }: Context, size: number): number {
  return reach.quorumRoundTripMs(view.voters(), size);
}

/** How long to wait for an answer before asking again. It doubles with each attempt, up to a bound. */
export function retryAfterMs(context: Context, membership: Membership, attempt: number): number {
  return (100 + 2 * quorumRoundTripMs(context, membership.members.length)) * 2 ** Math.min(attempt, 3);
}

/** Random, so that rivals part; bounded, so that nobody waits long. */
export function backOffMs({ host }: Context, baseMs: number, attempt: number): number {
  return host.random() * baseMs * 2 ** Math.min(attempt, 5);
}
