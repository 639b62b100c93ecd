import type { Membership } from '../../../lib/paxos/types.js';
import type { AcceptorView } from '../../../lib/peer/acceptor-view.js';
import type { Host, Outbox } from '../../../lib/peer/core.js';
import type { StateHash } from '../../../lib/peer/messages.js';
import type { Reach } from '../../../lib/peer/reach.js';

export interface LearnerCoreSettings {
  name: string;
  clientUrl: string;
  /** Names and addresses. */
  acceptors: ReadonlyMap<string, string>;
  proposers: ReadonlyMap<string, string>;
  learners: ReadonlyMap<string, string>;
  /** How many learners must hold a slot before acceptors trim it. */
  copies: number;
  checkpointMs: number;
  /** The size of the table of clients. It shapes the replicated state, so all learners must have the same. */
  maxClients: number;
}

/** How a slot was decided. */
export type Path = 'fast' | 'classic' | 'recovered';

export type LearnerEvent =
  | { kind: 'decided'; slot: number; valueId: string; path: Path }
  | { kind: 'sent-value'; commands: number }
  | { kind: 'committed'; path: Path; elapsedMs: number }
  | { kind: 'barrier'; elapsedMs: number }
  | { kind: 'learned-by-value-rule'; slot: number }
  | { kind: 'dropped-duplicate' }
  | { kind: 'reordered' }
  | { kind: 'leader'; name: string }
  | { kind: 'entered-epoch'; membership: Membership }
  /** The host fetches and installs one, and then calls `snapshotEnded`, also if that failed. */
  | { kind: 'snapshot-wanted'; peer: string; clusterId: string; leastSlot: number }
  | { kind: 'peer-hashes'; peer: string; hashes: StateHash[] }
  | { kind: 'foreign-cluster'; ours: string; theirs: string };

export interface LearnerHost extends Host<LearnerEvent> {
  /** Recent hashes of the state, for other learners to compare with their own. */
  hashes(): StateHash[];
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
  /** A number that no other start of any learner uses. */
  nextId(): number;
}

export interface Failure {
  /** `overloaded`, `refused`: this call did nothing. `too-old`: an earlier copy may have. `unavailable`: it may, or may yet. */
  kind: 'overloaded' | 'refused' | 'too-old' | 'unavailable';
  /** Absent when the deadline has passed; the learner's status then has the reason. */
  reason?: string;
}

export const TIMED_OUT: Failure = { kind: 'unavailable' };

/** A caller's wait for an answer. Exactly one of the two functions is called, once. */
export interface Waiter<T> {
  /** On the host's clock. */
  deadlineMs: number;
  resolve(value: T): void;
  reject(failure: Failure): void;
}

/** Rejects the waiters whose time is up, and returns the rest. */
export function unexpired<T>(waiters: Waiter<T>[], nowMs: number): Waiter<T>[] {
  return waiters.filter((waiter) => !expire(waiter, nowMs));
}

export function expire(waiter: Waiter<never>, nowMs: number): boolean {
  if (nowMs < waiter.deadlineMs) return false;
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
