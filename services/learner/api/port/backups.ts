import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { messageOf, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { CHANGE_UNDER_WAY } from '../../core/change-request.js';
import type { Replica } from '../../core/replica.js';
import { encodeBackup } from '../../database/copies/backup-file.js';
import { COPY_STALL_MS, copyContents } from '../../database/copies/parts.js';
import type { Database } from '../../database/database.js';
import type { ClientContext } from './context.js';
import type { ServerStream } from './server-stream.js';

export const STEP_TIMEOUT_MS = 30_000;
const MAX_BACKUPS = 2;
const RENEW_RETRY_MS = 50;

/** Makes an encoded response of a piece of the file. */
export type Wrap = (data: Buffer, progress: { sentBytes: number; estimatedBytes: number }) => Buffer;

/** Backups under way, for each learner. */
const running = new WeakMap<Database, number>();

/** Waits for its turn, because a backup or a restore that was killed may have left its own renewal running. */
export async function renewEpoch(replica: Replica): Promise<void> {
  for (const endMs = performance.now() + STEP_TIMEOUT_MS; ; await sleep(RENEW_RETRY_MS)) {
    try {
      return await replica.changeMembership({ kind: 'renew' }, STEP_TIMEOUT_MS);
    } catch (error) {
      if (messageOf(error) !== CHANGE_UNDER_WAY || performance.now() > endMs) throw error;
    }
  }
}

/** Streams a backup file. */
export async function sendBackup(
  { replica, database, log }: ClientContext,
  stream: ServerStream,
  wrap: Wrap,
  stale = false,
): Promise<void> {
  const others = running.get(database) ?? 0;
  if (others >= MAX_BACKUPS) throw new RpcError(status.RESOURCE_EXHAUSTED, `${others} backups are already running`);
  running.set(database, others + 1);
  try {
    if (!stale) {
      // A new epoch moves the registers into the state, and comes after every write acknowledged so far.
      await renewEpoch(replica);
      await replica.barrier(STEP_TIMEOUT_MS, 'patient');
    }
    if (database.incompleteness) throw database.incompleteness;
    const { revision } = database.contents.keys;
    const { parts, estimatedBytes, format, release } = copyContents(database.contents);
    let sentBytes = 0;
    try {
      for (const data of encodeBackup(parts, format)) {
        sentBytes += data.length;
        await stream.sendWithin(wrap(data, { sentBytes, estimatedBytes }), COPY_STALL_MS);
        await nextTurn();
      }
    } finally {
      release();
    }
    log.info({ revision, bytes: sentBytes }, 'sent a backup');
  } finally {
    running.set(database, (running.get(database) ?? 1) - 1);
  }
}
