import { crc32 } from 'node:zlib';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { View } from '../view.js';

const BYTES_PER_TURN = 512 * 1024;

/**
 * A hash of the keys as they were at `revision` (0 for now), equal on every learner. It reads them all, a few pages in
 * each turn of the event loop. It is a sum, because each learner has the versions in an order of its own.
 */
export async function hashKeys({ contents, host }: Pick<View, 'contents' | 'host'>, revision: number): Promise<number> {
  const { keys } = contents;
  keys.checkRevision(revision);
  const at = revision > 0 ? revision : keys.revision;
  const release = contents.pin('keys');
  try {
    let hash = 0;
    let bytes = 0;
    for (const version of keys.pages.owners()) {
      if (version.visibleAt(at)) hash = (hash + crc32(keys.keyValue(version))) >>> 0;
      bytes += version.cost;
      if (bytes < BYTES_PER_TURN) continue;
      bytes = 0;
      await new Promise<void>((resolve) => host.after(0, resolve));
      if (contents.retired) throw new RpcError(Code.UNAVAILABLE, "the learner's state was replaced meanwhile");
    }
    return hash;
  } finally {
    release();
  }
}
