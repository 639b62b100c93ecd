import { status } from '@grpc/grpc-js';
import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { LongResult } from '../../database/commands/long-result.js';
import { isFiltered } from '../../database/keys/range.js';
import { RangeRequest, SORT_ORDER, SORT_TARGET } from '../../database/keys/requests.js';
import { validate } from '../../database/keys/validation.js';
import type { ClientContext } from '../port/context.js';
import { Headers } from './header.js';

/** A reader that takes nothing for this long is cut off, since it keeps old versions from being freed. */
const STALL_MS = 30_000;

/** etcd's `KV.RangeStream`: the response of a Range, with each piece in a message of its own. */
export function serveRangeStream({ router, commands, replica, database }: ClientContext): void {
  const headers = new Headers(replica);
  router.stream('etcdserverpb.KV/RangeStream', 'range_stream', async (stream, { request = Buffer.alloc(0) }, call) => {
    const range = new RangeRequest(new WireReader(request));
    validate(range, database.limits.txnOperations);
    checkOrder(range);
    const send = (...fields: Buffer[]): Promise<void> =>
      stream.sendWithin(new WireWriter().bytes(1, Buffer.concat(fields)).view(), STALL_MS);
    const answer = headers.completeAnswer(await commands.readLong('range', request, range.serializable, call));
    if (!(answer instanceof LongResult)) return send(answer);
    try {
      // The header goes with the last piece, which has `more` and `count`.
      const head = new WireReader(answer.head);
      head.next();
      head.skip();
      const header = answer.head.subarray(0, head.position);
      answer.head = head.rest();
      let last: Buffer = Buffer.alloc(0);
      for await (const piece of answer.pieces) {
        if (piece.length === 0) continue;
        if (last.length > 0) await send(last);
        last = piece;
      }
      await send(header, last);
    } finally {
      answer.release();
    }
  });
}

/** As in etcd, a stream takes no order but that of the keys, and no filters. */
function checkOrder(range: RangeRequest): void {
  const { sortTarget, sortOrder } = range;
  if (sortOrder === SORT_ORDER.descend || (sortOrder !== SORT_ORDER.none && sortTarget !== SORT_TARGET.key)) {
    throw new RpcError(status.UNIMPLEMENTED, 'RangeStream does not support custom sort orders');
  }
  if (isFiltered(range)) throw new RpcError(status.UNIMPLEMENTED, 'RangeStream does not support revision filters');
}
