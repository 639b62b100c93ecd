import { ROLES, type Role } from '../../lib/cluster/ports.js';
import { Random } from '../history/random.js';

/** `stop` is graceful and `kill` is not. `wipe` kills a process and takes its disk. `roll` is a rolling restart. */
export const ACTIONS = ['stop', 'kill', 'pause', 'wipe', 'roll'] as const;
export type Action = (typeof ACTIONS)[number];

export const SCOPES = ['one', 'leader', 'role'] as const;
export type Scope = (typeof SCOPES)[number];

export interface Member {
  name: string;
  role: Role;
}

export interface FaultKind {
  action: Action;
  scope: Scope;
  /** A rolling restart has none: it takes one process of each role at a time. */
  role?: Role;
}

export interface Fault extends FaultKind {
  /** From 0 to 1: which process of the role it hits, if it hits one. */
  pick: number;
  /** How long a process stays paused or down, where the target lets us choose. */
  holdMs: number;
}

const HOLD_MS = { least: 300, most: 2500 };

/**
 * Every combination that the cluster promises to survive. It does not promise to survive the loss of a whole role's
 * disks, or of a disk for which there is no other.
 */
export function faultKinds(
  actions: readonly Action[],
  scopes: readonly Scope[],
  replaceable: readonly Role[],
): FaultKind[] {
  const rolls: FaultKind[] =
    actions.includes('roll') && scopes.includes('one') ? [{ action: 'roll', scope: 'one' }] : [];
  const hits = ACTIONS.filter((action) => action !== 'roll' && actions.includes(action))
    .flatMap((action) => SCOPES.flatMap((scope) => ROLES.map((role) => ({ action, scope, role }))))
    .filter(({ scope, role }) => scopes.includes(scope) && (scope !== 'leader' || role === 'proposer'))
    .filter(({ action, scope, role }) => action !== 'wipe' || (scope === 'one' && replaceable.includes(role)));
  return [...hits, ...rolls];
}

/** Deals the kinds like a deck of cards, so that each comes up once before any comes up twice. */
export function* schedule(seed: number, kinds: readonly FaultKind[]): Generator<Fault, void> {
  const random = new Random(seed);
  while (kinds.length > 0) {
    const deck = kinds.map((kind) => ({ kind, place: random.fraction() })).sort((a, b) => a.place - b.place);
    for (const { kind } of deck) {
      yield { ...kind, pick: random.fraction(), holdMs: random.integer(HOLD_MS.least, HOLD_MS.most) };
    }
  }
}

export function victimsOf({ scope, role, pick }: Fault, members: readonly Member[], leader: string): string[] {
  if (role === undefined) return members.map(({ name }) => name);
  if (scope === 'leader') return [leader];
  const names = members.filter((member) => member.role === role).map(({ name }) => name);
  const index = Math.floor(pick * names.length);
  return scope === 'role' ? names.sort() : names.sort().slice(index, index + 1);
}

export function describeFault({ action, scope, role }: FaultKind): string {
  if (role === undefined) return `${action} every process`;
  return `${action} ${{ one: `one ${role}`, leader: 'the leader', role: `every ${role}` }[scope]}`;
}
