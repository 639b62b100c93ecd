import { WireReader } from '../../../lib/public/wire-reader.js';
import type { Connection } from './connection.js';

/**
 * Lists a range as Kubernetes does, at the revision of the first page. It fails unless every page has the exact count of
 * what is left. Little of a reply is decoded, so that the client's decoding is not what gets measured.
 */
export async function pageThrough(
  connection: Connection,
  range: { key: Buffer; range_end: Buffer },
  total: number,
  limit: number,
): Promise<undefined> {
  let { key } = range;
  let revision = 0;
  for (let left = total; left > 0; left -= limit) {
    const reply = new WireReader(await connection.raw('KV/Range', { ...range, key, limit, revision }));
    let [keys, count] = [0, 0];
    let last: WireReader | undefined;
    while (reply.next()) {
      if (reply.field === 1 && revision === 0) revision = revisionIn(reply.message());
      else if (reply.field === 2) [keys, last] = [keys + 1, reply.message()];
      else if (reply.field === 4) count = reply.int();
      else reply.skip();
    }
    if (!last?.next() || keys !== Math.min(limit, left) || count !== left) {
      throw new Error(`a page has ${keys} keys and counts ${count}, with ${left} left`);
    }
    key = Buffer.concat([last.bytes(), Buffer.alloc(1)]);
  }
}

function revisionIn(header: WireReader): number {
  for (; header.next(); header.skip()) if (header.field === 3) return header.int();
  throw new Error('a header has no revision');
}
