import { randomUUID } from 'node:crypto';
import { status } from '@grpc/grpc-js';
import type { BackupRequest__Output } from '../../../../generated/public/synod/v1/BackupRequest.js';
import type { RestoreRequest__Output } from '../../../../generated/public/synod/v1/RestoreRequest.js';
import type { RestoreResponse } from '../../../../generated/public/synod/v1/RestoreResponse.js';
import type { RestoreStep } from '../../../../generated/public/synod/v1/RestoreStep.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import { notEmptyError } from '../../database/control/control.js';
import { decodeBackup } from '../../database/copies/backup-file.js';
import { STEP_TIMEOUT_MS, sendBackup, type Wrap } from '../port/backups.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';
import { describeStorage } from './cluster-service.js';

const SERVICE = 'synod.v1.ClusterService';

export function serveBackups(context: ClientContext): void {
  const { router, database } = context;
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
    return method.responseSerialize({ storage: describeStorage(database) });
  });
}

/** Everything goes through the log, so all learners end up alike. */
async function restore(context: ClientContext, parts: AsyncIterable<Buffer>): Promise<void> {
  const { replica, database, commands, log } = context;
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
    if (database.health.alarms.diskFull) {
      throw new RpcError(status.RESOURCE_EXHAUSTED, `the disk of ${replica.name} is full: make room and restore again`);
    }
    await step({ part });
  }
  if (index === 0) throw new RpcError(status.INVALID_ARGUMENT, 'the backup file holds nothing');
  await step({ finish: true });
  log.info({ revision: database.contents.keys.revision }, 'the restore has finished');
}

/** `begin` checks again, in the log. It cannot see registers that only the acceptors hold, so bring those in. */
async function checkEmpty({ replica, database }: ClientContext): Promise<void> {
  await replica.barrier(STEP_TIMEOUT_MS);
  if (database.restoring) return;
  if (database.contents.everUsed) throw notEmptyError();
  await replica.changeMembership({ kind: 'renew' }, STEP_TIMEOUT_MS);
  if (database.contents.registers.size > 0) throw notEmptyError();
}
