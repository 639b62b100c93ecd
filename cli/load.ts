import { createHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../lib/runtime/rpc-error.js';

export interface LoadOptions {
  inFlight: number;
  durationMs: number;
  /** Stops the run early. */
  signal?: AbortSignal;
  /** Called a few times a second. */
  onProgress?: (acknowledged: number, elapsedMs: number) => void;
}

export interface LoadResult {
  /** Acknowledged ones. */
  operations: number;
  /** Until the last answer came. */
  seconds: number;
  opsPerSecond: number;
  p50Ms: number;
  p99Ms: number;
  maxMs: number;
  errors: number;
  firstError?: string;
}

const PROGRESS_EVERY_MS = 250;
/** A call that fails at once must not turn its worker into a busy loop. */
const REST_AFTER_ERROR_MS = 10;

/** Keeps `inFlight` calls of `operation` going, and measures those that succeed. Each gets a number, from 0. */
export async function runLoad(
  operation: (index: number) => Promise<unknown>,
  options: LoadOptions,
): Promise<LoadResult> {
  const latenciesUs = createHistogram();
  const startMs = performance.now();
  let endMs = startMs + options.durationMs;
  let [started, operations, errors] = [0, 0, 0];
  let firstError: string | undefined;

  const work = async (): Promise<void> => {
    for (let nowMs = performance.now(); nowMs < endMs; ) {
      const sentAtMs = nowMs;
      try {
        await operation(started++);
        nowMs = performance.now();
        latenciesUs.record(Math.max(1, Math.round((nowMs - sentAtMs) * 1000)));
        operations++;
      } catch (error) {
        errors++;
        firstError ??= messageOf(error);
        await sleep(REST_AFTER_ERROR_MS);
        nowMs = performance.now();
      }
    }
  };
  const timer = setInterval(() => {
    if (options.signal?.aborted) endMs = 0;
    options.onProgress?.(operations, performance.now() - startMs);
  }, PROGRESS_EVERY_MS);
  await Promise.all(Array.from({ length: options.inFlight }, work));
  clearInterval(timer);

  const seconds = (performance.now() - startMs) / 1000;
  return {
    operations,
    seconds: Number(seconds.toFixed(3)),
    opsPerSecond: Number((operations / seconds).toFixed(1)),
    p50Ms: latenciesUs.percentile(50) / 1000,
    p99Ms: latenciesUs.percentile(99) / 1000,
    maxMs: latenciesUs.max / 1000,
    errors,
    firstError,
  };
}
