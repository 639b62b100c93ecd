/** Every service ticks more often than this, so a longer gap means that the process itself stood still. */
const LONGEST_STEP_MS = 250;

/**
 * A monotonic clock that leaves out this process's own stalls. After a slow sync or a pause, the peers' messages are
 * waiting to be read, and it would be wrong to conclude that the peers were silent.
 */
export function createClock(read: () => number = () => performance.now()): () => number {
  let lastMs = read();
  let skippedMs = 0;
  return () => {
    const nowMs = read();
    skippedMs += Math.max(0, nowMs - lastMs - LONGEST_STEP_MS);
    lastMs = nowMs;
    return nowMs - skippedMs;
  };
}
