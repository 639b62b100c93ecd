import { HISTORY_LOST } from '../lib/public/errors.js';

export type ErrorCode =
  /** The request or the client's options are wrong, such as an empty key or a value that is too large. */
  | 'invalid'
  /** No such lease, or the log that was being followed was deleted. */
  | 'not-found'
  /** The cluster is not in the state that the request needs: another offset, an unsafe membership change. */
  | 'conflict'
  /** The revision is older than the history that is kept. */
  | 'compacted'
  /** The offset is older than the entries that are kept. */
  | 'trimmed'
  /** The cluster has been restored or recovered since the offset, the value or the `clusterId` was learned. */
  | 'history-lost'
  /** The revision or the offset has not been reached yet. */
  | 'out-of-range'
  /** A quota or a disk is full. Reads and deletes still work. */
  | 'no-space'
  /** The client's queue is full, or the cluster was still refusing load at the deadline. */
  | 'overloaded'
  /** The deadline passed. The message says what stood in the way. */
  | 'timeout'
  /** The answer was lost, and asking again is not possible. */
  | 'interrupted'
  | 'aborted'
  | 'closed'
  | 'lease-lost'
  /** No user was given, the password is wrong, or the user lacks the right. */
  | 'denied'
  | 'corrupt'
  | 'internal';

/** `not-applied`: the call changed nothing and never will. `unknown`: its write may have happened, or still may. */
export type Outcome = 'not-applied' | 'unknown';

export interface ErrorDetails {
  cause?: unknown;
  nextOffset?: number;
  firstOffset?: number;
  compactRevision?: number;
}

/** Every failure of the client library. */
export class SynodError extends Error {
  override readonly name = 'SynodError';
  /** Where the log ends, after a conditional append or a trim that assumed otherwise. */
  declare readonly nextOffset?: number;
  /** Where the log begins, with the code `trimmed`. */
  declare readonly firstOffset?: number;
  /** The oldest revision that can be watched, when a watch ends as `compacted`. */
  declare readonly compactRevision?: number;

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly outcome: Outcome = 'not-applied',
    { cause, ...details }: ErrorDetails = {},
  ) {
    super(message, cause === undefined ? undefined : { cause });
    Object.assign(this, details);
  }

  /** JSON would leave out the message. */
  toJSON(): object {
    return { ...this, message: this.message };
  }
}

export function hasCode(error: unknown, code: ErrorCode): error is SynodError {
  return error instanceof SynodError && error.code === code;
}

export function abortedError(signal: AbortSignal, outcome?: Outcome): SynodError {
  return new SynodError('aborted', 'the call was aborted', outcome, { cause: signal.reason });
}

export function otherClusterError(wanted: string, found: string): SynodError {
  return new SynodError(
    'history-lost',
    `${HISTORY_LOST}: the endpoints lead to cluster ${found}, and not to ${wanted}`,
  );
}

export function closedError(outcome?: Outcome): SynodError {
  return new SynodError('closed', 'the client is closed', outcome);
}

/** Passes a count, an offset or a revision. Anything else would be rounded or wrapped on the wire. */
export function wholeNumber<T extends number | undefined>(name: string, value: T): T {
  if (value === undefined || (Number.isSafeInteger(value) && value >= 0)) return value;
  throw new SynodError('invalid', `${name} must be a whole number of 0 or more, not ${String(value)}`);
}
