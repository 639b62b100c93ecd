import { status } from '@grpc/grpc-js';
import type { ChangeMembershipRequest__Output } from '../../../../generated/public/synod/v1/ChangeMembershipRequest.js';
import type { ChangeMembershipResponse } from '../../../../generated/public/synod/v1/ChangeMembershipResponse.js';
import type { InitResponse } from '../../../../generated/public/synod/v1/InitResponse.js';
import type { SetModeRequest__Output } from '../../../../generated/public/synod/v1/SetModeRequest.js';
import type { StatusResponse } from '../../../../generated/public/synod/v1/StatusResponse.js';
import type { StorageStatus } from '../../../../generated/public/synod/v1/StorageStatus.js';
import type { Mode } from '../../../../lib/paxos/types.js';
import { formatAddress, parseAddress } from '../../../../lib/runtime/address.js';
import { messageOf, RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { MembershipChange, Replica } from '../../core/replica.js';
import type { Database } from '../../database/database.js';
import type { ApiSettings, ClientContext } from '../port/context.js';

const SERVICE = 'synod.v1.ClusterService';
const MODES = { classic: 'MODE_CLASSIC', fast: 'MODE_FAST', auto: 'MODE_AUTO' } as const;
const ROLES = { acceptor: 'ROLE_ACCEPTOR', proposer: 'ROLE_PROPOSER', learner: 'ROLE_LEARNER' } as const;
const ALARM_KINDS = { no_space: 'ALARM_KIND_NO_SPACE', corrupt: 'ALARM_KIND_CORRUPT' } as const;
/** A host name's 253 characters, a colon and a port. */
const MAX_ADDRESS_LENGTH = 259;

export function serveCluster({ router, replica, database, settings }: ClientContext): void {
  router.unary<object, StatusResponse>(`${SERVICE}/Status`, 'status', () =>
    describeCluster(replica, database, settings),
  );

  router.unary<object, InitResponse>(`${SERVICE}/Init`, 'init', async (_, call) => {
    const founded = await replica.found(call.timeoutMs);
    return { founded, cluster_id: replica.status().clusterId };
  });

  router.unary<SetModeRequest__Output, object>(`${SERVICE}/SetMode`, 'set_mode', async (request, call) => {
    const mode = (Object.keys(MODES) as Mode[]).find((name) => MODES[name] === request.mode);
    if (mode === undefined) throw invalid('the mode must be MODE_CLASSIC, MODE_FAST or MODE_AUTO');
    await replica.setMode(mode, call.timeoutMs);
    return {};
  });

  router.unary<ChangeMembershipRequest__Output, ChangeMembershipResponse>(
    `${SERVICE}/ChangeMembership`,
    'change_membership',
    async (request, call) => {
      const change = readChange(request);
      const sizes = Object.entries(request.quorums ?? {}).filter(([, size]) => size > 0);
      if (sizes.length > 0) change.quorums = Object.fromEntries(sizes);
      await replica.changeMembership(change, call.timeoutMs);
      return { epoch: replica.status().epoch };
    },
  );
}

export function describeStorage({ contents, control, diskBytes, awaitsRestore }: Database): StorageStatus {
  return {
    revision: contents.keys.revision,
    compact_revision: Math.max(0, contents.keys.history.compacted),
    keys: contents.keys.size,
    leases: contents.leases.size,
    logs: contents.logs.size,
    key_bytes: contents.keyBytes,
    key_quota_bytes: control.keyQuotaBytes,
    log_bytes: contents.logBytes,
    log_quota_bytes: control.logQuotaBytes,
    disk_bytes: diskBytes,
    restoring: control.restore !== undefined,
    awaits_restore: awaitsRestore,
  };
}

function describeCluster(replica: Replica, database: Database, { flagWarnings }: ApiSettings): StatusResponse {
  const { clusterId, mode, path, healthy, processes, levelNote, mayLose, ...sameNames } = replica.status();
  const alarms = database.alarms().map((alarm) => ({ ...alarm, kind: ALARM_KINDS[alarm.kind] }));
  return {
    ...sameNames,
    warnings: [...sameNames.warnings, ...flagWarnings],
    cluster_id: clusterId,
    level_note: levelNote,
    may_lose: mayLose,
    mode: MODES[mode],
    path: MODES[path],
    healthy: healthy && alarms.length === 0,
    processes: processes.map(({ role, roundTripMs, clientUrl, holdLevel, ...rest }) => ({
      ...rest,
      role: ROLES[role],
      round_trip_ms: roundTripMs,
      client_url: clientUrl,
      hold_level: holdLevel,
    })),
    alarms,
    learner: replica.name,
    applied_slot: replica.appliedSlot,
    storage: describeStorage(database),
  };
}

function readChange({ change, add, remove, replace }: ChangeMembershipRequest__Output): MembershipChange {
  if ([add, remove, replace].filter(Boolean).length > (change === 'renew' ? 0 : 1)) {
    throw invalid('make one change at a time');
  }
  if (add) return { kind: 'add', name: add.name, address: checkedAddress(add.address) };
  if (remove) return { kind: 'remove', name: remove.name };
  if (replace) {
    return { kind: 'replace', name: replace.name, newName: replace.new_name, address: checkedAddress(replace.address) };
  }
  if (change === 'renew') return { kind: 'renew' };
  throw invalid('name a change: add, remove, replace or renew');
}

function checkedAddress(address: string): string {
  if (address.length > MAX_ADDRESS_LENGTH) throw invalid('the address is too long');
  try {
    return formatAddress(parseAddress(address));
  } catch (error) {
    throw invalid(messageOf(error));
  }
}

function invalid(message: string): RpcError {
  return new RpcError(status.INVALID_ARGUMENT, message);
}
