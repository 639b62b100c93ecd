import { crc32 } from 'node:zlib';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { unitsFor, type Work } from '../../core/work.js';
import type { View } from '../view.js';

/**
 * A hash of the keys as they were at `revision` (0 for now), equal on every learner. It reads them all, as a
 * job. It is a sum, because each learner has the versions in an order of its own.
 */
export async function hashKeys(view: Pick<View, 'contents' | 'jobs'>, revision: number): Promise<number> {
  return view.jobs.read(sumKeys(view, revision));
}

function* sumKeys({ contents, jobs }: Pick<View, 'contents' | 'jobs'>, revision: number): Work<number> {
  const { keys } = contents;
  keys.checkRevision(revision);
  const at = revision > 0 ? revision : keys.revision;
  const release = contents.pin('keys');
  try {
    let hash = 0;
    for (const version of keys.pages.owners()) {
      if (version.visibleAt(at)) hash = (hash + crc32(keys.keyValue(version))) >>> 0;
      if (!jobs.pace.spend(unitsFor(version.size))) continue;
      yield;
      if (contents.retired) throw new RpcError(Code.UNAVAILABLE, "the learner's state was replaced meanwhile");
    }
    return hash;
  } finally {
    release();
  }
}
