import type { Lease } from '../leases/leases.js';
import type { Action, Rights } from './rights.js';

/** With fewer keys, looking at each is as quick as remembering. */
const MANY_KEYS = 16;
const MAX_VERDICTS = 16;

/** What is known of the keys of one lease under some rights. It saves work, and changes no answer. */
interface Verdict {
  rights: Rights;
  action: Action;
  /** A key that was attached and is not allowed. Without one, all are allowed. */
  obstacle: string | undefined;
}

/** By the lease's keys, which outlast its renewals. */
const verdicts = new WeakMap<Set<string>, Verdict[]>();

/**
 * Whether the rights allow the action on every key of the lease. Each put and each renewal asks, so a lease with many
 * keys is gone through once, and then followed as keys are attached.
 */
export function mayUseLease(rights: Rights, action: Action, lease: Lease | undefined): boolean {
  if (lease === undefined) return true;
  if (lease.keys.size < MANY_KEYS) return findObstacle(rights, action, lease) === undefined;
  const known = verdictsOn(lease);
  let verdict = known.find((one) => one.rights === rights && one.action === action);
  if (verdict === undefined) {
    verdict = { rights, action, obstacle: findObstacle(rights, action, lease) };
    if (known.push(verdict) > MAX_VERDICTS) known.shift();
  } else if (verdict.obstacle !== undefined && !lease.keys.has(verdict.obstacle)) {
    verdict.obstacle = findObstacle(rights, action, lease);
  }
  return verdict.obstacle === undefined;
}

function findObstacle(rights: Rights, action: Action, { keys }: Lease): string | undefined {
  for (const key of keys) if (!rights.may(action, key)) return key;
  return undefined;
}

function verdictsOn(lease: Lease): Verdict[] {
  const known = verdicts.get(lease.keys) ?? [];
  if (known.length > 0) return known;
  verdicts.set(lease.keys, known);
  lease.keys.onAttach = (key) => {
    for (const verdict of known) if (!verdict.rights.may(verdict.action, key)) verdict.obstacle = key;
  };
  return known;
}
