import { setTimeout as sleep } from 'node:timers/promises';
import { ROLES } from '../../lib/cluster/ports.js';
import type { Fault } from './faults.js';
import type { Target } from './targets/target.js';

const POLL_MS = 200;

/**
 * Does what the StatefulSets of all three roles do at once: each stops one process at a time, from the last, and trusts
 * readiness alone. A role whose process does not come back in time goes no further, and leaves the cluster unhealthy.
 */
export async function restartInTurn(
  target: Target,
  fault: Fault,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<void> {
  const byOrdinal = new Intl.Collator('en', { numeric: true }).compare;
  const roll = async (names: string[]): Promise<void> => {
    for (const name of names.sort(byOrdinal).reverse()) {
      await target.inject({ ...fault, action: 'stop' }, [name]);
      const deadlineMs = performance.now() + timeoutMs;
      while ((await target.missing()).includes(name)) {
        if (performance.now() > deadlineMs) return;
        await sleep(POLL_MS, undefined, { signal });
      }
    }
  };
  const roles = ROLES.map((role) => target.members.filter((member) => member.role === role).map(({ name }) => name));
  // All must have ended before the caller cleans up.
  const failed = (await Promise.allSettled(roles.map(roll))).find((outcome) => outcome.status === 'rejected');
  if (failed) throw failed.reason;
}
