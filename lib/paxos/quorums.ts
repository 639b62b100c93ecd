import type { Quorums } from './types.js';

export const MAX_ACCEPTORS = 15;

/** Fills in the sizes that are missing or zero: majorities, and the least safe fast quorum. */
export function quorumsFor(acceptors: number, given: Partial<Quorums> = {}): Quorums {
  const majority = Math.floor(acceptors / 2) + 1;
  const phase1 = given.phase1 || majority;
  const classic = given.classic || majority;
  const fast = given.fast || Math.floor((2 * acceptors - phase1) / 2) + 1;
  return { phase1, classic, fast };
}

/** Says why these sizes are unsafe, if they are. */
export function quorumProblem(acceptors: number, { phase1, classic, fast }: Quorums): string | undefined {
  if (acceptors < 1 || acceptors > MAX_ACCEPTORS)
    return `a cluster has 1 to ${MAX_ACCEPTORS} acceptors, not ${acceptors}`;
  for (const [kind, size] of Object.entries({ phase1, classic, fast })) {
    if (size < 1 || size > acceptors)
      return `the ${kind} quorum must be from 1 to the ${acceptors} acceptors, not ${size}`;
  }
  if (phase1 + classic <= acceptors) {
    return `unsafe quorums: phase1 + classic > acceptors must hold, and ${phase1} + ${classic} > ${acceptors} does not`;
  }
  if (phase1 + 2 * fast <= 2 * acceptors) {
    return `unsafe quorums: phase1 + 2*fast > 2*acceptors must hold, and ${phase1} + 2*${fast} > 2*${acceptors} does not`;
  }
  return undefined;
}

/** How many acceptors it takes both to elect a leader and to choose a value. */
export function workingQuorum({ phase1, classic }: Quorums): number {
  return Math.max(phase1, classic);
}
