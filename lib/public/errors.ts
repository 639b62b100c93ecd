import { Code, RpcError } from '../runtime/rpc-error.js';

/** etcd's clients recognise these by their exact text. */
export const ETCD_ERRORS = {
  emptyKey: [Code.INVALID_ARGUMENT, 'etcdserver: key is not provided'],
  keyNotFound: [Code.INVALID_ARGUMENT, 'etcdserver: key not found'],
  valueProvided: [Code.INVALID_ARGUMENT, 'etcdserver: value is provided'],
  leaseProvided: [Code.INVALID_ARGUMENT, 'etcdserver: lease is provided'],
  tooManyOperations: [Code.INVALID_ARGUMENT, 'etcdserver: too many operations in txn request'],
  duplicateKey: [Code.INVALID_ARGUMENT, 'etcdserver: duplicate key given in txn request'],
  invalidSortOption: [Code.INVALID_ARGUMENT, 'etcdserver: invalid sort option'],
  requestTooLarge: [Code.INVALID_ARGUMENT, 'etcdserver: request is too large'],
  userEmpty: [Code.INVALID_ARGUMENT, 'etcdserver: user name is empty'],
  roleEmpty: [Code.INVALID_ARGUMENT, 'etcdserver: role name is empty'],
  authFailed: [Code.INVALID_ARGUMENT, 'etcdserver: authentication failed, invalid user ID or password'],
  invalidAuthManagement: [Code.INVALID_ARGUMENT, 'etcdserver: invalid auth management'],
  permissionNotGiven: [Code.INVALID_ARGUMENT, 'etcdserver: permission not given'],
  noPasswordUser: [Code.UNKNOWN, 'auth: authentication failed, password was given for no password user'],
  permissionDenied: [Code.PERMISSION_DENIED, 'etcdserver: permission denied'],
  invalidToken: [Code.UNAUTHENTICATED, 'etcdserver: invalid auth token'],
  leaseNotFound: [Code.NOT_FOUND, 'etcdserver: requested lease not found'],
  noSpace: [Code.RESOURCE_EXHAUSTED, 'etcdserver: mvcc: database space exceeded'],
  tooManyRequests: [Code.RESOURCE_EXHAUSTED, 'etcdserver: too many requests'],
  leaseExists: [Code.FAILED_PRECONDITION, 'etcdserver: lease already exists'],
  authNotEnabled: [Code.FAILED_PRECONDITION, 'etcdserver: authentication is not enabled'],
  noRootUser: [Code.FAILED_PRECONDITION, 'etcdserver: root user does not exist'],
  noRootRole: [Code.FAILED_PRECONDITION, 'etcdserver: root user does not have root role'],
  userExists: [Code.FAILED_PRECONDITION, 'etcdserver: user name already exists'],
  userNotFound: [Code.FAILED_PRECONDITION, 'etcdserver: user name not found'],
  roleExists: [Code.FAILED_PRECONDITION, 'etcdserver: role name already exists'],
  roleNotFound: [Code.FAILED_PRECONDITION, 'etcdserver: role name not found'],
  roleNotGranted: [Code.FAILED_PRECONDITION, 'etcdserver: role is not granted to the user'],
  permissionNotGranted: [Code.FAILED_PRECONDITION, 'etcdserver: permission is not granted to the role'],
  notLeader: [Code.FAILED_PRECONDITION, 'etcdserver: not leader'],
  badTransferee: [Code.FAILED_PRECONDITION, 'etcdserver: bad leader transferee'],
  compacted: [Code.OUT_OF_RANGE, 'etcdserver: mvcc: required revision has been compacted'],
  futureRevision: [Code.OUT_OF_RANGE, 'etcdserver: mvcc: required revision is a future revision'],
  leaseTtlTooLarge: [Code.OUT_OF_RANGE, 'etcdserver: too large lease TTL'],
  noLeader: [Code.UNAVAILABLE, 'etcdserver: no leader'],
  timedOut: [Code.UNAVAILABLE, 'etcdserver: request timed out'],
  stopped: [Code.UNAVAILABLE, 'etcdserver: server stopped'],
  corrupt: [Code.DATA_LOSS, 'etcdserver: corrupt cluster'],
} as const satisfies Record<string, readonly [number, string]>;

export function etcdError(name: keyof typeof ETCD_ERRORS): RpcError {
  const [code, message] = ETCD_ERRORS[name];
  return new RpcError(code, message);
}

/** For requests that are not etcd's, so the cause can follow the text by which a lack of space is recognised. */
export function noSpaceError(cause: string): RpcError {
  const [code, message] = ETCD_ERRORS.noSpace;
  return new RpcError(code, `${message}: ${cause}`);
}

/** Clients recognise a position from before a restore or a recovery by these first words of the message. */
export const HISTORY_LOST = 'the history was broken by a restore or a recovery';

export function historyLostError(what: string): RpcError {
  return new RpcError(Code.FAILED_PRECONDITION, `${HISTORY_LOST}: ${what}`);
}

/** Where a log really begins or ends, for a request that assumed otherwise. */
export interface LogBounds {
  firstOffset?: number;
  nextOffset?: number;
}

/** The trailers that carry `LogBounds` when a call of `LogService` fails. */
export const FIRST_OFFSET_TRAILER = 'synod-first-offset';
export const NEXT_OFFSET_TRAILER = 'synod-next-offset';

export class OffsetError extends RpcError {
  constructor(
    code: number,
    message: string,
    readonly bounds: LogBounds,
  ) {
    super(code, message);
  }
}

/** Ends the result of a command with nothing in it, with which the library uses up the number of a batch. */
export const EMPTY_COMMAND = 'the command is empty';

/** Ends the message of an UNAVAILABLE whose request is known to have had no effect. */
export const NOTHING_CHANGED = '. Nothing was changed';

/** A learner has turned a call away without acting on it, so the caller may safely try another. */
export class NotServingError extends RpcError {
  constructor(reason: string) {
    super(Code.UNAVAILABLE, reason + NOTHING_CHANGED);
  }
}

/** For a failure in a later step of a call, whose earlier steps did change something. */
export function afterAChange(error: unknown): unknown {
  if (!(error instanceof RpcError) || !error.message.endsWith(NOTHING_CHANGED)) return error;
  return new RpcError(error.code, error.message.slice(0, -NOTHING_CHANGED.length));
}
