import { status } from '@grpc/grpc-js';
import type { CommandKind } from '../../../../lib/public/commands.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { Contents } from '../contents.js';
import { runOperation } from '../keys/operations.js';
import { DeleteRequest, PutRequest, RangeRequest, readFirstField, TxnRequest } from '../keys/requests.js';
import { expireLease, grantLease, renewLease, revokeLease } from '../leases/commands.js';
import { append, deleteLog, describeLog, listLogs, readLog, setRetention, trim } from '../logs/commands.js';
import type { ResultWriter } from './result-writer.js';

/** What a command may depend on. All of it follows from the log, so every learner gets the same result. */
export interface Applying {
  contents: Contents;
  slot: number;
  /** Of all commands and results so far, and of this command. */
  hash: { readonly value: number };
  keysFull: boolean;
  logsFull: boolean;
  /** Takes the fields of the response. */
  out: ResultWriter;
}

/** The commands that act on the cluster's own settings and not on the contents. */
export type ControlKind = 'refusal' | 'raise_alarm' | 'clear_alarm' | 'set_quotas' | 'restore';

/** A handler fails by throwing a `RpcError`: before any change, or with only staged writes to keys. */
export const HANDLERS: Record<Exclude<CommandKind, ControlKind>, (request: WireReader, applying: Applying) => void> = {
  range: (request, { contents, keysFull, out }) => runOperation(contents, new RangeRequest(request), keysFull, out),
  put: (request, { contents, keysFull, out }) => runOperation(contents, new PutRequest(request), keysFull, out),
  delete_range: (request, { contents, keysFull, out }) =>
    runOperation(contents, new DeleteRequest(request), keysFull, out),
  txn: (request, { contents, keysFull, out }) => runOperation(contents, new TxnRequest(request), keysFull, out),
  compact: (request, { contents: { keys }, out }) => {
    keys.compact(Number(readFirstField(request)));
    out.header(keys.revision);
  },
  lease_grant: grantLease,
  lease_revoke: revokeLease,
  lease_renew: renewLease,
  expire_lease: expireLease,
  lease_times: (request, { contents }) => contents.leases.overhear(request.rest()),
  append,
  read_log: readLog,
  trim,
  set_retention: setRetention,
  describe_log: describeLog,
  list_logs: listLogs,
  delete_log: deleteLog,
};

export function isControl(kind: CommandKind): kind is ControlKind {
  return !(kind in HANDLERS);
}

/** Fails unless the command only reads. Leaves `request` unread. */
export function checkReadOnly(kind: CommandKind, request: WireReader): void {
  if (kind === 'range' || kind === 'read_log' || kind === 'describe_log' || kind === 'list_logs') return;
  if (kind === 'txn' && !new TxnRequest(new WireReader(request.rest())).writes) return;
  throw new RpcError(status.INVALID_ARGUMENT, `${kind} writes, so it needs a batch with a sequence number`);
}

/** Whether the command may need more room. Reads `request`. */
export function grows(kind: CommandKind, request: WireReader): boolean {
  if (kind === 'txn') return [...new TxnRequest(request).operations()].some((operation) => operation.kind === 'put');
  return kind === 'put' || kind === 'append' || kind === 'lease_grant';
}
