import type { LoadResult } from '../../cli/load.js';
import { note } from '../../cli/output.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';

export class Overdue extends Error {}

/** Stops waiting after `limitMs`. The work goes on until its cluster is destroyed. */
export function within<T>(limitMs: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Overdue(`no end after ${limitMs / 1000} s`)), limitMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** The benchmark goes on, and ends with a failing exit code. */
export function reportFailure(what: string, error: unknown): void {
  note(`FAILED: ${what}: ${messageOf(error)}`);
  process.exitCode = 1;
}

/** Gives nothing if the work fails. */
export async function attempt<T>(what: string, work: () => Promise<T>): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    reportFailure(what, error);
    return undefined;
  }
}

export function faultless(result: LoadResult): LoadResult {
  if (result.errors > 0) throw new Error(`${result.errors} calls failed, the first because ${result.firstError}`);
  return result;
}
