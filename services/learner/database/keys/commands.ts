import { etcdError } from '../../../../lib/public/errors.js';
import type { WireReader } from '../../../../lib/public/wire-reader.js';
import { always, type CommandRule, type CommandRules } from '../commands/command.js';
import { limitsOf } from '../control/control.js';
import { screenReads } from './cost.js';
import { runOperation } from './operations.js';
import { DeleteRequest, type Operation, PutRequest, RangeRequest, readFirstField, TxnRequest } from './requests.js';
import { validate } from './validation.js';

export const KEY_COMMANDS = {
  range: { level: 1, run: operation(RangeRequest), onlyReads: always },
  put: { level: 1, run: operation(PutRequest), whenFull: () => etcdError('noSpace') },
  delete_range: { level: 1, run: operation(DeleteRequest) },
  txn: {
    level: 1,
    run: operation(TxnRequest),
    onlyReads: (request) => !new TxnRequest(request).writes,
    screen: (request, { keys }) => screenReads(keys, new TxnRequest(request)),
    whenFull: (request) => (mayPut(new TxnRequest(request)) ? etcdError('noSpace') : undefined),
  },
  compact: {
    level: 1,
    run(request, { contents: { keys }, control, level, out }) {
      keys.compact(Number(readFirstField(request)));
      if (level >= 2) control.clientCompactions = (control.clientCompactions ?? 0) + 1;
      out.header(keys.revision);
    },
  },
  compact_history: { level: 2, run: (request, { contents }) => contents.keys.compact(Number(readFirstField(request))) },
} satisfies CommandRules;

function operation(Request: new (reader: WireReader) => Operation): CommandRule['run'] {
  return (reader, applying) => {
    const request = new Request(reader);
    validate(request, limitsOf(applying.control).txnOperations);
    return runOperation(applying, request);
  };
}

function mayPut(txn: TxnRequest): boolean {
  return [...txn.operations()].some(({ kind }) => kind === 'put');
}
