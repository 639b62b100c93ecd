import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import type { BackupRequest__Output } from '../../../../generated/public/synod/v1/BackupRequest.js';
import type { RestoreRequest__Output } from '../../../../generated/public/synod/v1/RestoreRequest.js';
import type { RestoreResponse } from '../../../../generated/public/synod/v1/RestoreResponse.js';
import type { RestoreStep } from '../../../../generated/public/synod/v1/RestoreStep.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { restoringError } from '../../database/control/control.js';
import { decodeBackup, encodeBackup } from '../../database/copies/backup-file.js';
import { COPY_STALL_MS, copyContents } from '../../database/copies/parts.js';
import type { LearnerState } from '../../database/database.js';
import { notEmptyError } from '../../database/state-machine.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';
import type { ServerStream } from '../port/server-stream.js';
import { describeStorage } from './cluster-service.js';

const SERVICE = 'synod.v1.ClusterService';
const STEP_TIMEOUT_MS = 30_000;
const MAX_BACKUPS = 2;

/** Makes an encoded response of a piece of the file. */
type Wrap = (data: Buffer, progress: { sentBytes: number; estimatedBytes: number }) => Buffer;

/** Backups under way, for each learner. */
const running = new WeakMap<LearnerState, number>();

export function serveBackups(context: ClientContext): void {
  const { router, state } = context;
  const backup = publicMethod<BackupRequest__Output, unknown>(`${SERVICE}/Backup`);
  const wrap: Wrap = (data, { estimatedBytes }) =>
    new WireWriter(data.length + 32).bytes(1, data).uint(2, estimatedBytes).view();
  router.stream(`${SERVICE}/Backup`, 'backup', async (stream, { request }) =>
    sendBackup(context, stream, wrap, decodeRequest(backup, request as Buffer).stale),
  );

  const method = publicMethod<RestoreRequest__Output, RestoreResponse>(`${SERVICE}/Restore`);
  router.upload(`${SERVICE}/Restore`, 'restore', async (requests) => {
    async function* pieces(): AsyncGenerator<Buffer> {
      for await (const request of requests) yield decodeRequest(method, request).data;
    }
    await restore(context, decodeBackup(pieces()));
    return method.responseSerialize({ storage: describeStorage(state) });
  });
}

/** Streams a backup file. */
export async function sendBackup(
  { replica, state, log }: ClientContext,
  stream: ServerStream,
  wrap: Wrap,
  stale = false,
): Promise<void> {
  const others = running.get(state) ?? 0;
  if (others >= MAX_BACKUPS) throw new RpcError(status.RESOURCE_EXHAUSTED, `${others} backups are already running`);
  running.set(state, others + 1);
  try {
    if (!stale) {
      // A new epoch moves the registers into the state, and comes after every write acknowledged so far.
      await replica.changeMembership({ kind: 'renew' }, STEP_TIMEOUT_MS);
      await replica.barrier(STEP_TIMEOUT_MS);
    }
    if (state.restoring) throw restoringError();
    const { revision } = state.contents.keys;
    const { parts, estimatedBytes, release } = copyContents(state.contents);
    let sentBytes = 0;
    try {
      for (const data of encodeBackup(parts)) {
        sentBytes += data.length;
        await stream.sendWithin(wrap(data, { sentBytes, estimatedBytes }), COPY_STALL_MS);
        await nextTurn();
      }
    } finally {
      release();
    }
    log.info({ revision, bytes: sentBytes }, 'sent a backup');
  } finally {
    running.set(state, (running.get(state) ?? 1) - 1);
  }
}

/** Everything goes through the log, so all learners end up alike. */
async function restore(context: ClientContext, parts: AsyncIterable<Buffer>): Promise<void> {
  const { replica, state, commands, log } = context;
  const id = randomUUID();
  let index = 0;
  const step = (what: RestoreStep): Promise<Buffer> =>
    commands.propose({ restore: { id, index: index++, ...what } }, STEP_TIMEOUT_MS);
  for await (const part of parts) {
    if (index === 0) {
      await checkEmpty(context);
      await step({ begin: true });
      log.info('a restore has begun');
    }
    if (state.localAlarms.diskFull) {
      throw new RpcError(status.RESOURCE_EXHAUSTED, `the disk of ${replica.name} is full: make room and restore again`);
    }
    await step({ part });
  }
  if (index === 0) throw new RpcError(status.INVALID_ARGUMENT, 'the backup file holds nothing');
  await step({ finish: true });
  log.info({ revision: state.contents.keys.revision }, 'the restore has finished');
}

/** `begin` checks again, in the log. It cannot see registers that only the acceptors hold, so bring those in. */
async function checkEmpty({ replica, state }: ClientContext): Promise<void> {
  await replica.barrier(STEP_TIMEOUT_MS);
  if (state.restoring) return;
  if (state.contents.everUsed) throw notEmptyError();
  await replica.changeMembership({ kind: 'renew' }, STEP_TIMEOUT_MS);
  if (state.contents.registers.size > 0) throw notEmptyError();
}
