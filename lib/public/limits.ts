const KIB = 1024;
const MIB = 1024 * KIB;

/** One request, or one encoded command in a batch, unless --request-limit sets another size. The same as etcd's. */
export const DEFAULT_REQUEST_BYTES = 1.5 * MIB;
/** The most that --request-limit allows. A full page of votes and one such value must fit a frame between peers. */
export const MAX_REQUEST_BYTES = 10 * MIB;
/** A gRPC message to the client port may be this much larger than a request. */
export const MESSAGE_MARGIN_BYTES = 512 * KIB;
/** Such a message under the highest limit, and a whole batch under any. */
export const MAX_MESSAGE_BYTES = MAX_REQUEST_BYTES + MESSAGE_MARGIN_BYTES;
export const MAX_BATCH_COMMANDS = 4096;
export const MAX_CLIENT_ID_BYTES = 64;

/** The result of a command that goes through the log. Learners keep it for retries. */
export const MAX_WRITE_RESULT_BYTES = 16 * MIB;
/** The result of a read that does not. */
export const MAX_READ_RESULT_BYTES = 128 * MIB;
/** A reply of etcd's API, which is sent piece by piece. gRPC's libraries take up to 2 GiB. */
export const MAX_LONG_RESULT_BYTES = 2000 * MIB;
/** What a client must be ready to receive in one message. */
export const MAX_REPLY_BYTES = MAX_READ_RESULT_BYTES + 4 * MIB;

/** The longest of a transaction's three lists, unless --max-txn-ops is set. A nested one gets what its parent leaves. */
export const DEFAULT_TXN_OPERATIONS = 128;
/** The most that --max-txn-ops allows. */
export const MAX_TXN_OPERATIONS = 16_384;
export const MIN_LEASE_TTL_SECONDS = 2;
export const MAX_LEASE_TTL_SECONDS = 9_000_000_000;

/** Of a log or a register. */
export const MAX_NAME_BYTES = 255;
export const MAX_REGISTER_VALUE_BYTES = 64 * KIB;
export const MAX_LOGS = 100_000;
/** A hundred years. */
export const MAX_LOG_AGE_SECONDS = 36_525 * 86_400;
/** A page of log entries ends once it holds this much. */
export const LOG_PAGE_BYTES = MIB;

/** All users, roles and permissions together. They travel as one part of a backup. */
export const MAX_USER_BYTES = MIB;
/** bcrypt reads no further. */
export const MAX_PASSWORD_BYTES = 72;

/** Until a learner sets others. Part of the log's meaning, so they can never change. */
export const DEFAULT_KEY_QUOTA_BYTES = 2048 * MIB;
export const DEFAULT_LOG_QUOTA_BYTES = 64 * 1024 * MIB;

/** How long a learner waits for a quorum when the caller sets no deadline, and at most. */
export const DEFAULT_TIMEOUT_MS = 7000;
export const MAX_TIMEOUT_MS = 60_000;

/** Says what is wrong with the name of a log or a register, if anything. */
export function nameProblem(name: string): string | undefined {
  if (name === '') return 'is empty';
  // No character takes more than three bytes for each UTF-16 unit, so short names need no counting.
  if (name.length * 3 > MAX_NAME_BYTES && Buffer.byteLength(name) > MAX_NAME_BYTES) {
    return `is longer than ${MAX_NAME_BYTES} bytes`;
  }
  // Invalid UTF-8 decodes to U+FFFD, which would make different names equal.
  if (/[\p{Cc}\p{Cs}\uFFFD]/u.test(name)) return 'has a control character or is not UTF-8';
  return undefined;
}
