import type { CommandKind } from '../../../../lib/public/commands.js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import type { Contents } from '../contents.js';
import {
  DeleteRequest,
  type Operation,
  PutRequest,
  RangeRequest,
  readFirstField,
  TxnRequest,
} from '../keys/requests.js';
import { mayUseLease } from './lease-rights.js';
import type { Action, Rights } from './rights.js';
import { anyUser, type Caller, onlyRoot } from './users.js';

type CommandNeed = (rights: Rights, request: WireReader, contents: Contents) => boolean;

/** No client can put it in the log. A learner that issues it for a client has checked that client first. */
const LEARNERS_OWN = 'own';

/** What each command needs while authentication is on. The compiler insists on a line for each. */
const NEEDS: Record<CommandKind, CommandNeed | typeof LEARNERS_OWN> = {
  range: onKeys(RangeRequest),
  put: (rights, request, contents) =>
    mayWritePlainly(rights, request) || mayRun(rights, new PutRequest(request), contents),
  delete_range: onKeys(DeleteRequest),
  txn: onKeys(TxnRequest),
  compact: onlyRoot,
  lease_grant: anyUser,
  lease_revoke: onLease,
  lease_renew: onLease,
  append: onLog('write'),
  trim: onLog('write'),
  set_retention: onLog('write'),
  delete_log: onLog('write'),
  read_log: onLog('read'),
  describe_log: onLog('read'),
  list_logs: (rights, request) => rights.mayListLogs(readName(request)),
  change_users: onlyRoot,
  as_user: onlyRoot,
  install_root: LEARNERS_OWN,
  refusal: LEARNERS_OWN,
  expire_lease: LEARNERS_OWN,
  lease_times: LEARNERS_OWN,
  raise_alarm: LEARNERS_OWN,
  clear_alarm: LEARNERS_OWN,
  set_quotas: LEARNERS_OWN,
  restore: LEARNERS_OWN,
  break_history: LEARNERS_OWN,
  note_backup: LEARNERS_OWN,
  compact_history: LEARNERS_OWN,
  set_limits: LEARNERS_OWN,
  name_leader: LEARNERS_OWN,
  age_logs: LEARNERS_OWN,
};

/** Fails unless the caller may run this command on these contents. It leaves `request` unread. */
export function checkCommand(contents: Contents, caller: Caller | undefined, kind: string, request: WireReader): void {
  if (!contents.users.enabled) return;
  const need = NEEDS[kind as CommandKind] ?? onlyRoot;
  if (need === LEARNERS_OWN) return;
  const fields = new WireReader(request.buffer, request.position, request.end);
  const refusal = contents.users.refusal(caller, (rights) => need(rights, fields, contents));
  if (refusal !== undefined) throw refusal;
}

function onKeys(Request: new (reader: WireReader) => Operation): CommandNeed {
  return (rights, request, contents) => mayRun(rights, new Request(request), contents);
}

/** The common put, which is a key and then a value and no more, can be allowed without decoding it. */
function mayWritePlainly(rights: Rights, { buffer, position, end }: WireReader): boolean {
  const put = new WireReader(buffer, position, end);
  const isNext = (field: number): boolean => put.next() && put.field === field;
  if (!isNext(1) || !rights.mayAt('write', 'KEYS', buffer, put.delimited(), put.position)) return false;
  if (!isNext(2)) return false;
  put.skip();
  return !put.next();
}

/** Both branches of a transaction count, at every depth, so that the verdict tells nothing of the comparisons. */
function mayRun(rights: Rights, operation: Operation, contents: Contents): boolean {
  switch (operation.kind) {
    case 'none':
      return true;
    case 'range':
      return rights.may('read', operation.key, operation.rangeEnd);
    case 'delete': {
      const { key, rangeEnd, prevKv } = operation;
      return rights.may('write', key, rangeEnd) && (!prevKv || rights.may('read', key, rangeEnd));
    }
    case 'put': {
      const { key, lease, prevKv } = operation;
      if (!rights.may('write', key) || (prevKv && !rights.may('read', key))) return false;
      return lease === 0n || mayUseLease(rights, 'write', contents.leases.get(lease));
    }
    case 'txn': {
      const allowed = (step: Operation): boolean => mayRun(rights, step, contents);
      if (!operation.compare.every(({ key, rangeEnd }) => rights.may('read', key, rangeEnd))) return false;
      return operation.success.every(allowed) && operation.failure.every(allowed);
    }
  }
}

function onLease(rights: Rights, request: WireReader, { leases }: Contents): boolean {
  return mayUseLease(rights, 'write', leases.get(readFirstField(request)));
}

function onLog(action: Action): CommandNeed {
  return (rights, request) => {
    let [start, end] = [0, 0];
    while (request.next()) {
      if (request.field !== 1) request.skip();
      else [start, end] = [request.delimited(), request.position];
    }
    return rights.mayAt(action, 'LOGS', request.buffer, start, end);
  };
}

/** Field 1. The last one counts, as it does when the command runs. */
function readName(request: WireReader): string {
  let name = '';
  while (request.next()) {
    if (request.field === 1) name = request.utf8();
    else request.skip();
  }
  return name;
}
