import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 20;

/** Returns whether any process of the group is left to take it. */
export function signalGroup(leader: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-leader, signal);
  } catch {
    return false;
  }
}

/** SIGTERM, and SIGKILL for what is left after `graceMs`. */
export async function endGroup(leader: number, graceMs: number): Promise<void> {
  const endMs = performance.now() + graceMs;
  for (let isLeft = signalGroup(leader, 'SIGTERM'); isLeft; isLeft = signalGroup(leader, 0)) {
    if (performance.now() >= endMs) return void signalGroup(leader, 'SIGKILL');
    await sleep(POLL_MS);
  }
}
