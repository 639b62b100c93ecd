import type { Membership } from '../../../lib/paxos/types.js';
import type { AcceptorView } from '../../../lib/peer/acceptor-view.js';
import type { Host, Outbox } from '../../../lib/peer/core.js';
import type { StateHash } from '../../../lib/peer/messages.js';
import type { Identity, Neighbours } from '../../../lib/peer/neighbours.js';
import type { Reach } from '../../../lib/peer/reach.js';
import type { Witness } from '../../../lib/peer/witness.js';

export interface LearnerCoreSettings extends Identity {
  clientUrl: string;
  /** How many learners must hold a slot before the acceptors' copies may go. By default two, or one if it is alone. */
  copies: number | undefined;
  checkpointMs: number;
  /** The size of the table of clients. It shapes the replicated state, so all learners must have the same. */
  maxClients: number;
}

/** How a slot was decided. */
export type Path = 'fast' | 'classic' | 'recovered';

export type LearnerEvent =
  /** A stop entry has the id `stop`, since it can be learned from the membership that it begins. */
  | { kind: 'decided'; slot: number; valueId: string; path: Path }
  | { kind: 'sent-value'; commands: number }
  | { kind: 'committed'; path: Path; elapsedMs: number }
  | { kind: 'barrier'; elapsedMs: number }
  | { kind: 'learned-by-value-rule'; slot: number }
  /** The host drains the core again, after it has let others have a turn. */
  | { kind: 'more-to-apply' }
  | { kind: 'dropped-duplicate' }
  | { kind: 'reordered' }
  | { kind: 'leader'; name: string }
  | { kind: 'entered-epoch'; membership: Membership }
  /** The host fetches and installs one, and then calls `snapshotEnded`, also if that failed. `adopt` is the applier's. */
  | {
      kind: 'snapshot-wanted';
      peer: string;
      address: string;
      clusterId: string;
      leastSlot: number;
      adopt(name: string, record: Buffer): Buffer;
    }
  | { kind: 'peer-hashes'; peer: string; hashes: StateHash[] }
  | { kind: 'foreign-cluster'; ours: string; theirs: string }
  | { kind: 'recovered'; from: string; clusterId: string }
  /** Why it has stopped following the log and needs an operator; empty once it goes on. */
  | { kind: 'stuck'; reason: string };

export interface LearnerHost extends Host<LearnerEvent> {
  /** Recent hashes of the state, for other learners to compare with their own. */
  hashes(): StateHash[];
  /** Whether the state has authentication on. */
  isGuarded?(): boolean;
  /** What is wrong with this learner's disk or state, for people; empty if nothing is. */
  alarm(): string;
}

/** What every part of a learner shares. */
export interface Context {
  settings: LearnerCoreSettings;
  host: LearnerHost;
  outbox: Outbox;
  reach: Reach;
  view: AcceptorView;
  neighbours: Neighbours;
  witness: Witness;
  /** A number that no other start of any learner uses. */
  nextId(): number;
}

export interface Failure {
  /** `overloaded`, `refused`: this call did nothing. `too-old`: an earlier copy may have. `unavailable`: it may, or may yet. */
  kind: 'overloaded' | 'refused' | 'too-old' | 'unavailable';
  /** Absent when the deadline has passed; the learner's status then has the reason. */
  reason?: string;
  /** It is `unavailable`, and yet known to have done nothing. */
  didNothing?: boolean;
}

export const TIMED_OUT: Failure = { kind: 'unavailable' };

/** A caller's wait for an answer. Exactly one of the two functions is called, once. */
export interface Waiter<T> {
  /** On the host's clock. */
  deadlineMs: number;
  /** For a small command that must not wait behind the other writes of this learner. */
  isUrgent?: boolean;
  /** It has no other learner to go to, and so waits until its deadline even while this one cannot serve. */
  isPatient?: boolean;
  resolve(value: T): void;
  reject(failure: Failure): void;
}

/** As the time of an expiry, this ends every wait but the patient ones. Infinity ends those too. */
export const GIVING_UP_MS: number = Number.MAX_VALUE;

/** Rejects the waiters whose time is up, and returns the rest. */
export function unexpired<T>(waiters: Waiter<T>[], nowMs: number): Waiter<T>[] {
  return waiters.filter((waiter) => !expire(waiter, nowMs));
}

export function expire(waiter: Waiter<never>, nowMs: number): boolean {
  if (nowMs < waiter.deadlineMs || (nowMs === GIVING_UP_MS && waiter.isPatient)) return false;
  waiter.reject(TIMED_OUT);
  return true;
}

/** The round trip to the farthest voter that is up. */
export function voterRoundTripMs({ reach, view }: Context): number {
  const voters = view.voters();
  return reach.quorumRoundTripMs(voters, voters.length);
}

/** `baseMs` and some round trips, doubled with each attempt up to a bound. */
export function patienceMs(context: Context, baseMs: number, roundTrips: number, attempt: number): number {
  return (baseMs + roundTrips * voterRoundTripMs(context)) * 2 ** Math.min(attempt, 3);
}
