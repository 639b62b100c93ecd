import type { Ballot } from './types.js';

/** Below every proposer's ballots. For registers it is the fast ballot, open from the start. */
export const BALLOT_ZERO: Ballot = { round: 0, incarnation: 0, step: 0 };

export function compareBallots(a: Ballot, b: Ballot): number {
  return compareOwners(a, b) || a.step - b.step;
}

/** Ignores the step: a promise covers a ballot together with its recovery ballot. */
export function compareOwners(a: Ballot, b: Ballot): number {
  return a.round - b.round || a.incarnation - b.incarnation;
}

export function recoveryBallot(ballot: Ballot): Ballot {
  return { round: ballot.round, incarnation: ballot.incarnation, step: 1 };
}
