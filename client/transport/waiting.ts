/** Any number of calls may share a signal. Node warns past ten listeners, so each signal gets one of ours. */
const listenersOf = new WeakMap<AbortSignal, Set<() => void>>();

function tellListeners(this: AbortSignal): void {
  for (const listener of listenersOf.get(this) ?? []) listener();
}

/** Calls `listener` when any of the signals aborts, at once if one has. Returns a function that stops listening. */
export function onAbort(signals: readonly (AbortSignal | undefined)[], listener: () => void): () => void {
  const given = signals.filter((signal) => signal !== undefined);
  if (given.some((signal) => signal.aborted)) {
    listener();
    return () => undefined;
  }
  for (const signal of given) {
    const listeners = listenersOf.get(signal) ?? new Set();
    if (listeners.size === 0) signal.addEventListener('abort', tellListeners);
    listenersOf.set(signal, listeners.add(listener));
  }
  return () => {
    for (const signal of given) {
      const listeners = listenersOf.get(signal);
      if (listeners?.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', tellListeners);
    }
  };
}

/** Node fires a longer timer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Resolves after `durationMs`, or as soon as one of the signals aborts. */
export async function pause(durationMs: number, ...signals: (AbortSignal | undefined)[]): Promise<void> {
  if (durationMs <= 0) return;
  let cleanUp = (): void => undefined;
  await new Promise<void>((resolve) => {
    const timer = setTimeout(resolve, Math.min(durationMs, MAX_TIMER_MS));
    const stopListening = onAbort(signals, () => resolve());
    cleanUp = () => {
      clearTimeout(timer);
      stopListening();
    };
  });
  cleanUp();
}
