import { status } from '@grpc/grpc-js';
import { RpcError } from '../runtime/rpc-error.js';

/** etcd's clients recognise these by their exact text. */
export const ETCD_ERRORS = {
  emptyKey: [status.INVALID_ARGUMENT, 'etcdserver: key is not provided'],
  keyNotFound: [status.INVALID_ARGUMENT, 'etcdserver: key not found'],
  valueProvided: [status.INVALID_ARGUMENT, 'etcdserver: value is provided'],
  leaseProvided: [status.INVALID_ARGUMENT, 'etcdserver: lease is provided'],
  tooManyOperations: [status.INVALID_ARGUMENT, 'etcdserver: too many operations in txn request'],
  duplicateKey: [status.INVALID_ARGUMENT, 'etcdserver: duplicate key given in txn request'],
  invalidSortOption: [status.INVALID_ARGUMENT, 'etcdserver: invalid sort option'],
  requestTooLarge: [status.INVALID_ARGUMENT, 'etcdserver: request is too large'],
  leaseNotFound: [status.NOT_FOUND, 'etcdserver: requested lease not found'],
  noSpace: [status.RESOURCE_EXHAUSTED, 'etcdserver: mvcc: database space exceeded'],
  tooManyRequests: [status.RESOURCE_EXHAUSTED, 'etcdserver: too many requests'],
  leaseExists: [status.FAILED_PRECONDITION, 'etcdserver: lease already exists'],
  authNotEnabled: [status.FAILED_PRECONDITION, 'etcdserver: authentication is not enabled'],
  compacted: [status.OUT_OF_RANGE, 'etcdserver: mvcc: required revision has been compacted'],
  futureRevision: [status.OUT_OF_RANGE, 'etcdserver: mvcc: required revision is a future revision'],
  leaseTtlTooLarge: [status.OUT_OF_RANGE, 'etcdserver: too large lease TTL'],
  noLeader: [status.UNAVAILABLE, 'etcdserver: no leader'],
  timedOut: [status.UNAVAILABLE, 'etcdserver: request timed out'],
  stopped: [status.UNAVAILABLE, 'etcdserver: server stopped'],
  corrupt: [status.DATA_LOSS, 'etcdserver: corrupt cluster'],
} as const satisfies Record<string, readonly [status, string]>;

export function etcdError(name: keyof typeof ETCD_ERRORS): RpcError {
  const [code, message] = ETCD_ERRORS[name];
  return new RpcError(code, message);
}

/** For requests that are not etcd's, so the cause can follow the text by which a lack of space is recognised. */
export function noSpaceError(cause: string): RpcError {
  const [code, message] = ETCD_ERRORS.noSpace;
  return new RpcError(code, `${message}: ${cause}`);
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
    code: status,
    message: string,
    readonly bounds: LogBounds,
  ) {
    super(code, message);
  }
}
