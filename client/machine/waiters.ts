import { callSite, rejection } from '../call-site.js';
import { abortedError, type Outcome, SynodError } from '../errors.js';
import { MAX_TIMER_MS, onAbort } from '../transport/waiting.js';

interface Waiter {
  offset: number;
  finish(error?: (outcome: Outcome) => SynodError): void;
}

/** The callers that wait for a replica to have applied the log up to an offset. */
export class Waiters {
  /** By ascending offset, which is nearly always the order of arrival. */
  private readonly waiting: Waiter[] = [];

  /** `outcome` is what a failed wait says about the caller's command. */
  wait(offset: number, outcome: Outcome, timeoutMs: number, signal: AbortSignal | undefined): Promise<void> {
    const site = callSite();
    return new Promise((resolve) => {
      let stopListening = (): void => undefined;
      const waiter: Waiter = {
        offset,
        finish(error) {
          clearTimeout(timer);
          stopListening();
          if (error === undefined) resolve();
          else resolve(rejection(error(outcome), site));
        },
      };
      const giveUp = (error: SynodError): void => {
        this.waiting.splice(this.waiting.indexOf(waiter), 1);
        waiter.finish(() => error);
      };
      const late = `timed out: this replica has not yet applied the log up to offset ${offset}`;
      const timer = setTimeout(
        () => giveUp(new SynodError('timeout', late, outcome)),
        Math.min(timeoutMs, MAX_TIMER_MS),
      );
      this.waiting.splice(this.waiting.findLastIndex((other) => other.offset <= offset) + 1, 0, waiter);
      stopListening = onAbort([signal], () => giveUp(abortedError(signal as AbortSignal, outcome)));
    });
  }

  reached(offset: number): void {
    while (this.waiting[0] !== undefined && this.waiting[0].offset <= offset) this.waiting.shift()?.finish();
  }

  failAll(error: (outcome: Outcome) => SynodError): void {
    for (const waiter of this.waiting.splice(0)) waiter.finish(error);
  }
}
