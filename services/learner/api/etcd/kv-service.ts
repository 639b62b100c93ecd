import { WireReader } from '../../../../lib/public/wire-reader.js';
import type { Answer } from '../../database/commands/long-result.js';
import { DeleteRequest, type Operation, PutRequest, RangeRequest, TxnRequest } from '../../database/keys/requests.js';
import { validate } from '../../database/keys/validation.js';
import type { Call } from '../port/call.js';
import type { ClientContext } from '../port/context.js';
import { Headers } from './header.js';

/** etcd's KV service. Requests become commands as they are, and results become responses with a fuller header. */
export function serveKv(context: ClientContext): void {
  const { router, commands, replica, database } = context;
  const headers = new Headers(replica);
  const serve = (name: string, operation: string, handle: (request: Buffer, call: Call) => Promise<Answer>): void =>
    router.rawUnary(`etcdserverpb.KV/${name}`, operation, async (request, call) =>
      headers.completeAnswer(await handle(request, call)),
    );
  /** Applying checks again, but an invalid request should not need a quorum to be told so. */
  const checked = <Request extends Operation>(Type: new (reader: WireReader) => Request, bytes: Buffer): Request => {
    const request = new Type(new WireReader(bytes));
    validate(request, database.limits.txnOperations);
    return request;
  };

  /** Go's software transactions read at a revision that another learner has given them. */
  const isStale = (step: Operation): boolean =>
    step.kind === 'range' &&
    step.serializable &&
    (step.revision <= database.contents.keys.revision || !replica.hasLeader);

  serve('Range', 'range', (request, call) =>
    commands.readLong('range', request, isStale(checked(RangeRequest, request)), call),
  );
  serve('Put', 'put', (request, call) => {
    checked(PutRequest, request);
    return commands.writeLong('put', request, call);
  });
  serve('DeleteRange', 'delete_range', (request, call) => {
    checked(DeleteRequest, request);
    return commands.writeLong('delete_range', request, call);
  });
  serve('Txn', 'txn', (request, call) => {
    const txn = checked(TxnRequest, request);
    if (txn.writes) return commands.writeLong('txn', request, call);
    const ranges = [...txn.operations()];
    const stale = ranges.length > 0 && ranges.every(isStale);
    return commands.readLong('txn', request, stale, call);
  });
  serve('Compact', 'compact', (request, call) => commands.writeLong('compact', request, call));
}
