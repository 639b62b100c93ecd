import { randomUUID } from 'node:crypto';
import { status } from '@grpc/grpc-js';
import type { BackupRequest__Output } from '../../../../generated/public/synod/v1/BackupRequest.js';
import type { RestoreRequest__Output } from '../../../../generated/public/synod/v1/RestoreRequest.js';
import type { RestoreResponse } from '../../../../generated/public/synod/v1/RestoreResponse.js';
import { publicMethod } from '../../../../lib/public/protos.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import {
  Restore,
  type RestoreAction,
  type RestoreActions,
  type RestoreOptions,
} from '../../database/control/restore.js';
import { decodeBackup } from '../../database/copies/backup-file.js';
import { onlyRoot } from '../../database/users/users.js';
import { renewEpoch, STEP_TIMEOUT_MS, sendBackup, type Wrap } from '../port/backups.js';
import type { ClientContext } from '../port/context.js';
import { decodeRequest } from '../port/router.js';
import { describeStorage } from './cluster-service.js';

const SERVICE = 'synod.v1.ClusterService';

export function serveBackups(context: ClientContext): void {
  const { router, door, database } = context;
  const backup = publicMethod<BackupRequest__Output, unknown>(`${SERVICE}/Backup`);
  const wrap: Wrap = (data, { estimatedBytes }) =>
    new WireWriter(data.length + 32).bytes(1, data).uint(2, estimatedBytes).view();
  router.stream(`${SERVICE}/Backup`, 'backup', async (stream, { request }) =>
    sendBackup(context, stream, wrap, decodeRequest(backup, request as Buffer).stale),
  );

  router.unary<object, object>(`${SERVICE}/ConfirmBackup`, 'confirm_backup', async (_request, call) => {
    await context.commands.propose({ note_backup: { unix_ms: Date.now() } }, call.timeoutMs);
    return {};
  });

  const method = publicMethod<RestoreRequest__Output, RestoreResponse>(`${SERVICE}/Restore`);
  router.upload(`${SERVICE}/Restore`, 'restore', async (requests, isWaiting, call) => {
    door.check(call, onlyRoot);
    const options: RestoreOptions = { id: randomUUID(), keepRevision: false, wallClockMs: Date.now };
    async function* pieces(): AsyncGenerator<Buffer> {
      for await (const request of requests) {
        const { data, keep_revision } = decodeRequest(method, request);
        options.keepRevision ||= keep_revision;
        yield data;
      }
    }
    const isWanted = (): boolean => {
      // Once the backup's own users are in place, nobody has a token.
      if (database.control.tokenKey !== options.id) door.check(call, onlyRoot);
      return isWaiting();
    };
    const restore = new Restore(database, options);
    const parts = decodeBackup(pieces(), (version) => (options.version = version));
    for await (const part of parts) await perform(context, restore.add(part), isWanted);
    await perform(context, restore.finish(), isWanted);
    const { isRepeat: repeated, warning } = restore;
    context.log.info({ revision: database.contents.keys.revision, repeated }, 'the restore has finished');
    // If this is lost, one more retry succeeds that could have been refused.
    if (isWaiting()) setImmediate(() => perform(context, restore.report()).catch(() => undefined));
    return method.responseSerialize({ storage: describeStorage(database), repeated, warning });
  });
}

async function perform(context: ClientContext, actions: RestoreActions, isWanted = (): boolean => true): Promise<void> {
  for (let next = actions.next(); !next.done; ) {
    // An attempt whose command was killed must not take over from the one that follows it.
    if (!isWanted()) throw new RpcError(status.CANCELLED, 'the restore was cancelled');
    next = await act(context, next.value).then(
      () => actions.next(),
      (error: unknown) => actions.throw(error),
    );
  }
}

async function act({ replica, database, commands }: ClientContext, action: RestoreAction): Promise<unknown> {
  if (action === 'barrier') return replica.barrier(STEP_TIMEOUT_MS, 'patient');
  if (action === 'renew') return renewEpoch(replica);
  if (action.restore?.part && database.health.alarms.diskFull) {
    throw new RpcError(status.RESOURCE_EXHAUSTED, `the disk of ${replica.name} is full: make room and restore again`);
  }
  return commands.propose(action, STEP_TIMEOUT_MS);
}
