import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { AlarmRequest__Output } from '../../../../generated/public/etcdserverpb/AlarmRequest.js';
import type { AlarmResponse } from '../../../../generated/public/etcdserverpb/AlarmResponse.js';
import type { HashKVRequest__Output } from '../../../../generated/public/etcdserverpb/HashKVRequest.js';
import type { HashKVResponse } from '../../../../generated/public/etcdserverpb/HashKVResponse.js';
import type { HashResponse } from '../../../../generated/public/etcdserverpb/HashResponse.js';
import type { MoveLeaderRequest__Output } from '../../../../generated/public/etcdserverpb/MoveLeaderRequest.js';
import type { StatusResponse } from '../../../../generated/public/etcdserverpb/StatusResponse.js';
import { ETCD_ERRORS } from '../../../../lib/public/errors.js';
import { hashKeys } from '../../database/keys/key-hash.js';
import { sendBackup } from '../port/backups.js';
import type { ClientContext } from '../port/context.js';
import { describeAlarm, handleAlarm } from './alarms.js';
import { Headers } from './header.js';
import { leaderId, moveLeader } from './members.js';
import { unaryMethods } from './unary.js';

const TIDY_WAIT_MS = 50;
const TIDY_WAITS = 60;

/** etcd's Maintenance service. All but the alarms, the leader and the snapshot concern this learner alone. */
export function serveMaintenance(context: ClientContext): void {
  const { router, replica, database, settings } = context;
  const serve = unaryMethods(context, 'Maintenance');
  const headers = new Headers(replica);

  serve<object, StatusResponse>('Status', 'endpoint_status', () => describeLearner(context));
  serve<AlarmRequest__Output, AlarmResponse>('Alarm', 'alarm', async (request, call) => ({
    alarms: await handleAlarm(context, request, call),
  }));
  serve<HashKVRequest__Output, HashKVResponse>('HashKV', 'hash', ({ revision }) => hashAt(context, Number(revision)));
  serve<object, HashResponse>('Hash', 'hash', async () => ({ hash: (await hashAt(context, 0)).hash }));
  serve<object, object>('Defragment', 'defragment', async () => {
    await defragment(context);
    return {};
  });
  serve<MoveLeaderRequest__Output, object>('MoveLeader', 'move_leader', async ({ targetID }, call) => {
    await moveLeader(context, BigInt(targetID), call);
    return {};
  });

  router.stream('etcdserverpb.Maintenance/Snapshot', 'backup', (stream) =>
    sendBackup(context, stream, (data, { sentBytes, estimatedBytes }) =>
      headers
        .begin(database.contents.keys.revision, data.length)
        .uint(2, Math.max(0, Math.round(estimatedBytes - sentBytes)))
        .bytes(3, data)
        .latin1(4, seriesOf(settings.etcdVersion))
        .view(),
    ),
  );
}

/** The first version of the same minor release, which is what etcd gives as the cluster's and the storage's. */
export function seriesOf(version: string): string {
  return version.replace(/\d+$/, '0');
}

function describeLearner(context: ClientContext): StatusResponse {
  const { replica, database, settings } = context;
  const cluster = replica.status();
  const { diskBytes } = database;
  return {
    version: settings.etcdVersion,
    storageVersion: seriesOf(settings.etcdVersion),
    downgradeInfo: {},
    dbSizeQuota: database.control.keyQuotaBytes,
    dbSize: diskBytes,
    dbSizeInUse: Math.max(1, diskBytes - database.machine.disk.unusedBytes),
    leader: `${leaderId(context, cluster)}`,
    raftIndex: Math.max(replica.appliedSlot, ...cluster.processes.map(({ slot }) => slot)),
    raftAppliedIndex: replica.appliedSlot,
    raftTerm: cluster.epoch,
    errors: [...(cluster.leader === '' ? [ETCD_ERRORS.noLeader[1]] : []), ...database.alarms().map(describeAlarm)],
  };
}

async function hashAt({ database }: ClientContext, revision: number): Promise<HashKVResponse> {
  if (database.incompleteness) throw database.incompleteness;
  const { keys } = database.contents;
  const revisions = {
    compact_revision: keys.history.compacted,
    hash_revision: revision > 0 ? revision : keys.revision,
  };
  return { ...revisions, hash: await hashKeys(database, revision) };
}

/** A learner gives space back by itself once there is much of it. This gives back the rest, in steps, while serving. */
async function defragment({ database, closing }: ClientContext): Promise<void> {
  // A compaction just before frees its rows in the background. Under steady writes there is always more to free.
  for (let waits = 0; waits < TIDY_WAITS && database.contents.needsTidying(); waits++) await sleep(TIDY_WAIT_MS);
  for (let before = Number.POSITIVE_INFINITY; !closing.aborted; await nextTurn()) {
    const { disk } = database.machine;
    const { unusedBytes } = disk;
    if (unusedBytes >= before) return;
    before = unusedBytes;
    disk.shrink();
  }
}
