import { ETCD_ERRORS } from '../../lib/public/errors.js';
import { MAX_REQUEST_BYTES } from '../../lib/public/limits.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import { type CallSite, rejection } from '../call-site.js';
import { abortedError, type ErrorDetails, type Outcome, SynodError } from '../errors.js';
import type { Settings } from '../options.js';
import { errorFromStatus, tooLargeError } from '../transport/status.js';
import type { DecodedResult } from '../transport/wire.js';

/** A `lookup` reads one key, so it is small enough to travel through the log with writes. A `scan` is any other read. */
export type CallKind = 'write' | 'lookup' | 'scan';

/** One command, from the caller's promise to its result. */
export interface Call {
  /** An encoded `synod.v1.Command`. */
  readonly command: Buffer;
  readonly kind: CallKind;
  readonly decode: (result: DecodedResult) => unknown;
  readonly resolve: (value: Promise<never>) => void;
  readonly site: CallSite;
  readonly deadlineMs: number;
  readonly signal: AbortSignal | undefined;
  /** The only cluster in which it may run. */
  readonly clusterId: string | undefined;
  /** It is a write in a batch that may have entered the log. */
  inDoubt: boolean;
  /** It was turned away for lack of a good token, and waits to go again. */
  bounced: boolean;
  settled: boolean;
}

/** The calls that have no answer yet: their bounds, their signals and their deadlines, at no timer for each. */
export class PendingCalls {
  count = 0;
  private bytes = 0;
  /** No call's deadline is before this. */
  private earliestDeadlineMs = Number.POSITIVE_INFINITY;
  /** How many calls share each signal, which gets one listener. */
  private readonly signals = new Map<AbortSignal, number>();

  /** `sweep` shows every call to a visitor, and then forgets the settled ones. */
  constructor(
    private readonly limits: Settings,
    private readonly sweep: (visit: (call: Call) => void) => void,
  ) {}

  /** Throws if the call cannot be taken. */
  admit(call: Call): void {
    const { command, signal } = call;
    if (signal?.aborted) throw abortedError(signal);
    if (command.length > MAX_REQUEST_BYTES) throw tooLargeError(command.length);
    if (this.count >= this.limits.maxPendingCalls || this.bytes + command.length > this.limits.maxPendingBytes) {
      const waiting = `${this.count} calls with ${this.bytes} bytes are waiting`;
      throw new SynodError('overloaded', `the client's queue is full: ${waiting}; await some before making more`);
    }
    if (signal !== undefined) {
      const sharers = this.signals.get(signal) ?? 0;
      if (sharers === 0) signal.addEventListener('abort', this.failAborted);
      this.signals.set(signal, sharers + 1);
    }
    this.count++;
    this.bytes += command.length;
    if (call.deadlineMs < this.earliestDeadlineMs) this.earliestDeadlineMs = call.deadlineMs;
  }

  answer(call: Call, result: DecodedResult): void {
    if (call.settled) return;
    this.release(call);
    if (result.error !== null) {
      const tooLarge = result.error.message === ETCD_ERRORS.requestTooLarge[1];
      reject(call, tooLarge ? tooLargeError(call.command.length) : errorFromResult(result.error));
      return;
    }
    try {
      call.resolve(call.decode(result) as never);
    } catch (cause) {
      reject(call, new SynodError('internal', messageOf(cause), outcomeOf(call), { cause }));
    }
  }

  fail(call: Call, error: (outcome: Outcome) => SynodError): void {
    if (call.settled) return;
    this.release(call);
    reject(call, error(outcomeOf(call)));
  }

  expire(nowMs: number, error: (outcome: Outcome) => SynodError): void {
    if (nowMs < this.earliestDeadlineMs) return;
    this.earliestDeadlineMs = Number.POSITIVE_INFINITY;
    this.sweep((call) => {
      if (call.deadlineMs <= nowMs) this.fail(call, error);
      else if (!call.settled) this.earliestDeadlineMs = Math.min(this.earliestDeadlineMs, call.deadlineMs);
    });
  }

  private readonly failAborted = (): void => {
    this.sweep((call) => {
      const { signal } = call;
      if (signal?.aborted) this.fail(call, (outcome) => abortedError(signal, outcome));
    });
  };

  private release(call: Call): void {
    call.settled = true;
    this.count--;
    this.bytes -= call.command.length;
    const { signal } = call;
    if (signal === undefined) return;
    const sharers = (this.signals.get(signal) ?? 1) - 1;
    if (sharers > 0) this.signals.set(signal, sharers);
    else if (this.signals.delete(signal)) signal.removeEventListener('abort', this.failAborted);
  }
}

function reject(call: Call, error: SynodError): void {
  call.resolve(rejection(error, call.site));
}

function outcomeOf(call: Call): Outcome {
  return call.inDoubt ? 'unknown' : 'not-applied';
}

function errorFromResult(error: NonNullable<DecodedResult['error']>): SynodError {
  const details: ErrorDetails = {};
  if (Object.hasOwn(error, 'next_offset')) details.nextOffset = error.next_offset.toNumber();
  if (Object.hasOwn(error, 'first_offset')) details.firstOffset = error.first_offset.toNumber();
  return errorFromStatus(error.code, error.message, 'not-applied', details);
}
