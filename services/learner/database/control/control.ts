import {
  DEFAULT_KEY_QUOTA_BYTES,
  DEFAULT_LOG_QUOTA_BYTES,
  DEFAULT_REQUEST_BYTES,
  DEFAULT_TXN_OPERATIONS,
  MESSAGE_MARGIN_BYTES,
} from '../../../../lib/public/limits.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';

export interface Alarm {
  kind: 'no_space' | 'corrupt';
  /** The learner that it concerns; empty for the whole cluster. */
  learner: string;
  reason: string;
}

/** What the cluster takes from a client in one request. */
export interface Limits {
  requestBytes: number;
  /** A message of the client port that is larger than this is refused unread. */
  messageBytes: number;
  txnOperations: number;
}

/** The replicated state that is about the cluster and not its contents. A snapshot holds it, a backup does not. */
export interface Control {
  /** The feature level. Absent at level 1, whose files and snapshots do not have it. */
  level?: number;
  keyQuotaBytes: number;
  logQuotaBytes: number;
  /** From level 2, once a learner has set them. */
  limits?: Limits;
  /** From level 2: how often clients have compacted. */
  clientCompactions?: number;
  /** From level 2: the learner that etcd's clients have asked to be shown as the leader. */
  namedLeader?: string;
  /** Raised through the log, and so by an operator. They hold until cleared. */
  alarms: Alarm[];
  /** From level 2: when a backup was last confirmed, on the wall clock. */
  backedUpAtMs?: number;
  /** Secret. It signs tokens, and is there exactly while authentication is on. */
  tokenKey?: string | undefined;
  /** A restore that has begun and not finished, and the index of the step that it needs next. */
  restore?: { id: string; next: number };
  /** From level 2: the restore that finished here, with the `totals` that it left, and whether its caller was told. */
  restored?: { digest: string; totals: string; reported: boolean };
}

export function initialControl(): Control {
  return { keyQuotaBytes: DEFAULT_KEY_QUOTA_BYTES, logQuotaBytes: DEFAULT_LOG_QUOTA_BYTES, alarms: [] };
}

export function makeLimits(requestBytes: number, txnOperations: number): Limits {
  return { requestBytes, messageBytes: requestBytes + MESSAGE_MARGIN_BYTES, txnOperations };
}

const DEFAULT_LIMITS = makeLimits(DEFAULT_REQUEST_BYTES, DEFAULT_TXN_OPERATIONS);

export function limitsOf({ limits = DEFAULT_LIMITS }: Readonly<Control>): Readonly<Limits> {
  return limits;
}

export function isRaised({ alarms }: Control, kind: Alarm['kind']): boolean {
  return alarms.length > 0 && alarms.some((alarm) => alarm.kind === kind);
}

export function restoringError(): RpcError {
  return new RpcError(
    Code.FAILED_PRECONDITION,
    'a restore has begun and not finished: wait for it, or run synod restore again if it was interrupted',
  );
}

/** UNAVAILABLE, so that clients keep trying. */
export function awaitingRestoreError(): RpcError {
  return new RpcError(
    Code.UNAVAILABLE,
    'this cluster serves no client until synod restore has finished (--await-restore)',
  );
}

export function setAsideError(): RpcError {
  return new RpcError(Code.UNAVAILABLE, 'this learner is loading a snapshot');
}

export function notEmptyError(): RpcError {
  return new RpcError(
    Code.FAILED_PRECONDITION,
    'the cluster is not empty: restore into a new one, which has never held a key, a lease, a log or a register',
  );
}
