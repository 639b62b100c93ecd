/** Calls `listener` when any of the signals aborts, at once if one has. Returns a function that stops listening. */
export function onAbort(signals: readonly (AbortSignal | undefined)[], listener: () => void): () => void {
  if (signals.some((signal) => signal?.aborted)) listener();
  else for (const signal of signals) signal?.addEventListener('abort', listener, { once: true });
  return () => {
    for (const signal of signals) signal?.removeEventListener('abort', listener);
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
