import { etcdError } from '../../../../lib/public/errors.js';
import type { WireReader } from '../../../../lib/public/wire-reader.js';
import { always, type CommandRule, type CommandRules } from '../commands/command.js';
import { runOperation } from './operations.js';
import { DeleteRequest, type Operation, PutRequest, RangeRequest, readFirstField, TxnRequest } from './requests.js';

export const KEY_COMMANDS = {
  range: { level: 1, run: operation(RangeRequest), onlyReads: always },
  put: { level: 1, run: operation(PutRequest), whenFull: () => etcdError('noSpace') },
  delete_range: { level: 1, run: operation(DeleteRequest) },
  txn: {
    level: 1,
    run: operation(TxnRequest),
    onlyReads: (request) => !new TxnRequest(request).writes,
    whenFull: (request) => (mayPut(new TxnRequest(request)) ? etcdError('noSpace') : undefined),
  },
  compact: {
    level: 1,
    run(request, { contents: { keys }, out }) {
      keys.compact(Number(readFirstField(request)));
      out.header(keys.revision);
    },
  },
} satisfies CommandRules;

function operation(Request: new (reader: WireReader) => Operation): CommandRule['run'] {
  return (request, { contents, keysFull, out }) => runOperation(contents, new Request(request), keysFull, out);
}

function mayPut(txn: TxnRequest): boolean {
  return [...txn.operations()].some(({ kind }) => kind === 'put');
}
