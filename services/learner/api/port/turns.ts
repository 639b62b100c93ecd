/** All who wait together get this much of each turn of the event loop. */
const TURN_MS = 3;

/** There is one event loop, so there is one line. */
const line: (() => void)[] = [];
let isServing = false;

/**
 * Like waiting for the next turn of the event loop, except that a thousand calls which do so do not all run in it. What
 * follows the `await` should be a millisecond or two of work.
 */
export function takeTurn(): Promise<void> {
  if (!isServing) setImmediate(serve);
  isServing = true;
  return new Promise((resolve) => line.push(resolve));
}

async function serve(): Promise<void> {
  const endMs = performance.now() + TURN_MS;
  for (let left = line.length; left > 0 && performance.now() < endMs; left--) {
    line.shift()?.();
    // A tick that is asked for from a microtask comes after all the microtasks, so after the waiter's work.
    await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
  }
  isServing = line.length > 0;
  if (isServing) setImmediate(serve);
}
