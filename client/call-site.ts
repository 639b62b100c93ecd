import { SynodError } from './errors.js';

// A call fails in a timer or a socket's event, whose stack says nothing about the program. So its error is made again
// for the caller. V8 then lists the functions that await the call, at no cost to calls that succeed. A caller that does
// not await is known only from a stack taken at the call, which costs about as much as all the rest of a put.

/** So only this many calls a second take one, which in most programs is every call. */
const SITES_PER_SECOND = 200;
let sitesLeft = 0;
let refillAtMs = 0;

/** Where a call was made, unless there were too many to note. */
export type CallSite = Error | undefined;

export function callSite(nowMs = performance.now()): CallSite {
  if (nowMs >= refillAtMs) {
    refillAtMs = nowMs + 1000;
    sitesLeft = SITES_PER_SECOND;
  }
  if (sitesLeft === 0) return undefined;
  sitesLeft--;
  return new Error();
}

/** Gives a copy of one of the library's errors, with the caller's stack. Call it where the caller awaits it. */
export function forCaller(error: unknown, site: CallSite): unknown {
  if (!(error instanceof SynodError)) return error;
  const { name, code, message, outcome, cause, ...details } = error;
  const copy = new SynodError(code, message, outcome, { cause, ...details });
  if (typeof site?.stack === 'string') copy.stack = `${name}: ${message}${site.stack.replace(/^.*(\n.*)?/, '')}`;
  return copy;
}

/** To resolve a caller's promise with, in place of rejecting it. */
export async function rejection(error: unknown, site: CallSite): Promise<never> {
  // The caller's promise is tied to this one in the first microtask, and V8 can follow that tie from the second.
  await undefined;
  await undefined;
  throw forCaller(error, site);
}
