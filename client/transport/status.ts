import { type ServiceError, status } from '@grpc/grpc-js';
import { ETCD_ERRORS, FIRST_OFFSET_TRAILER, HISTORY_LOST, NEXT_OFFSET_TRAILER } from '../../lib/public/errors.js';
import { DEFAULT_REQUEST_BYTES, MAX_REQUEST_BYTES } from '../../lib/public/limits.js';
import { type ErrorCode, type ErrorDetails, type Outcome, SynodError } from '../errors.js';

const CODES = new Map<status, ErrorCode>([
  [status.INVALID_ARGUMENT, 'invalid'],
  [status.NOT_FOUND, 'not-found'],
  [status.ALREADY_EXISTS, 'conflict'],
  [status.FAILED_PRECONDITION, 'conflict'],
  [status.OUT_OF_RANGE, 'out-of-range'],
  [status.RESOURCE_EXHAUSTED, 'overloaded'],
  [status.PERMISSION_DENIED, 'denied'],
  [status.UNAUTHENTICATED, 'denied'],
  [status.DATA_LOSS, 'corrupt'],
  [status.UNAVAILABLE, 'interrupted'],
  [status.DEADLINE_EXCEEDED, 'timeout'],
]);

/** Statuses with which a learner turns a request down without acting on it. */
const REFUSALS = new Set([
  status.INVALID_ARGUMENT,
  status.NOT_FOUND,
  status.ALREADY_EXISTS,
  status.FAILED_PRECONDITION,
  status.OUT_OF_RANGE,
  status.RESOURCE_EXHAUSTED,
  status.PERMISSION_DENIED,
  status.UNAUTHENTICATED,
  status.UNIMPLEMENTED,
]);

/** The reason for an attempt that ran out of time without a word from the learner. */
export const SILENCE = 'no answer';

/** How a call ended, if not well. */
export type Failure = Pick<ServiceError, 'code' | 'details'> & Partial<Pick<ServiceError, 'metadata'>>;

const { userEmpty, invalidToken, authFailed, noPasswordUser, permissionDenied } = ETCD_ERRORS;
const DENIALS = [userEmpty, invalidToken, authFailed, noPasswordUser, permissionDenied].map(([, text]) => text);

/** Whether the learner did nothing for lack of a good token. A watch's refusal ends with the same words. */
export function wantsToken(message: string): boolean {
  return message.endsWith(userEmpty[1]) || message.endsWith(invalidToken[1]);
}

/** The text by which a learner has turned the caller away, if the message ends with one. */
export function denialIn(message: string): string | undefined {
  return DENIALS.find((text) => message.endsWith(text));
}

export function isRefusal(code: status): boolean {
  return REFUSALS.has(code);
}

/** Whether another attempt, or another learner, could do better. */
export function isPassing(code: status, message: string): boolean {
  if (denialIn(message) !== undefined) return false;
  return !isRefusal(code) || codeOf(code, message) === 'overloaded';
}

export function errorFromStatus(code: status, message: string, outcome?: Outcome, details?: ErrorDetails): SynodError {
  const ours = details?.firstOffset === undefined ? codeOf(code, message) : 'trimmed';
  return new SynodError(ours, reasonOf(message), outcome, details);
}

export function errorFromCall(error: Failure, outcome?: Outcome): SynodError {
  const details: ErrorDetails = {};
  const [firstOffset] = error.metadata?.get(FIRST_OFFSET_TRAILER) ?? [];
  const [nextOffset] = error.metadata?.get(NEXT_OFFSET_TRAILER) ?? [];
  if (firstOffset !== undefined) details.firstOffset = Number(firstOffset);
  if (nextOffset !== undefined) details.nextOffset = Number(nextOffset);
  return errorFromStatus(error.code, error.details, outcome, details);
}

export function tooLargeError(bytes: number): SynodError {
  const [usual, most] = [DEFAULT_REQUEST_BYTES, MAX_REQUEST_BYTES].map((limit) => `${limit / 1024 / 1024} MiB`);
  const limit = `${usual}, or the learners' --request-limit of up to ${most}`;
  return new SynodError('invalid', `the request is too large: ${bytes} bytes, and the limit is ${limit}`);
}

function codeOf(code: status, message: string): ErrorCode {
  if (message === ETCD_ERRORS.compacted[1]) return 'compacted';
  if (denialIn(message) !== undefined) return 'denied';
  if (code === status.FAILED_PRECONDITION && message.startsWith(HISTORY_LOST)) return 'history-lost';
  // As in etcd's API, one status stands both for load and for storage.
  if (code === status.RESOURCE_EXHAUSTED && /\b(space|disk|delete some)\b/.test(message)) return 'no-space';
  return CODES.get(code) ?? 'internal';
}

/** A status message without the wrapping that etcd's API and grpc-js put around the cause. */
export function reasonOf(message: string): string {
  if (message === userEmpty[1]) return 'authentication is on, and no user was given';
  if (message.includes('ECONNREFUSED')) return 'connection refused';
  if (message.startsWith('Deadline exceeded')) return SILENCE;
  if (/does not implement.*InspectService/.test(message)) return 'this learner is too old to answer that: upgrade it';
  if (message.includes('does not implement')) return 'cannot connect: this is not the client port of a Synod learner';
  const [, tlsReason] = /SSL routines:\w*:([^:]+)/.exec(message) ?? [];
  if (tlsReason !== undefined) return `cannot connect: TLS: ${tlsReason}`;
  if (message.includes('Failed to connect')) return 'cannot connect: it hung up, as it does if it expects TLS';
  return message
    .replace(/^etcdserver: (mvcc: )?/, '')
    .replace(/^No connection established\. Last error: (Error( \[\w+\])?: )?/, 'cannot connect: ')
    .replace(/\.? ?Resolution note:.*$/s, '')
    .replace(/\s*\(\d{4}-[\d-]+T[\d:.]+Z\)/, '')
    .trim();
}
