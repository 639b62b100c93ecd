import { anyUser, type Need, onlyRoot } from '../../../database/users/users.js';

/** What a caller needs to get a method's handler to run. A command that the handler issues is judged again. */
export interface Entry {
  /** Nothing for a method that is open to all. */
  need?: Need;
  /** The handler acts outside the log, so the caller is judged after a barrier and not by this learner's state. */
  fresh?: true;
  /** The caller is only recognised, and the handler asks at each step whether it may go on. */
  asksItself?: true;
  /** It shows or founds a cluster, so it cannot wait for root to be installed there. */
  precedesRoot?: true;
}

const OPEN: Entry = {};
const USER: Entry = { need: anyUser };
const ROOT: Entry = { need: onlyRoot, fresh: true };
/** These have to work without a quorum. */
const ROOT_HERE: Entry = { need: onlyRoot };

const SERVICES: Record<string, Record<string, Entry>> = {
  'synod.v1.CommandService': { Submit: USER },
  'synod.v1.LogService': all(USER, 'Append ReadLog Follow Trim SetRetention DescribeLog ListLogs DeleteLog'),
  'synod.v1.RegisterService': all(USER, 'Write Read'),
  'synod.v1.ClusterService': {
    ...all(ROOT, 'SetMode ChangeMembership ConfirmBackup'),
    Restore: { ...ROOT, asksItself: true },
    Status: { ...USER, precedesRoot: true },
    Init: { ...ROOT_HERE, precedesRoot: true },
    Recover: { ...ROOT_HERE, precedesRoot: true },
    Backup: ROOT_HERE,
  },
  'synod.v1.InspectService': {
    ...all(USER, 'ListLocks MeasureKeys'),
    ...all(ROOT_HERE, 'ListLeases ListClients ListSlowRequests'),
  },
  'etcdserverpb.KV': all(USER, 'Range RangeStream Put DeleteRange Txn Compact'),
  'etcdserverpb.Watch': { Watch: { ...USER, asksItself: true } },
  'etcdserverpb.Lease': all(USER, 'LeaseGrant LeaseRevoke LeaseKeepAlive LeaseTimeToLive LeaseLeases'),
  'etcdserverpb.Cluster': { MemberList: USER },
  'etcdserverpb.Maintenance': {
    ...all(USER, 'Status Alarm'),
    ...all(ROOT_HERE, 'Hash HashKV Defragment'),
    ...all(ROOT, 'Snapshot MoveLeader'),
  },
  'etcdserverpb.Auth': {
    ...all(OPEN, 'Authenticate AuthStatus'),
    ...all(USER, 'UserGet RoleGet'),
    ...all(ROOT, 'AuthEnable AuthDisable UserAdd UserList UserDelete UserChangePassword UserGrantRole UserRevokeRole'),
    ...all(ROOT, 'RoleAdd RoleList RoleDelete RoleGrantPermission RoleRevokePermission'),
  },
  'v3lockpb.Lock': all(USER, 'Lock Unlock'),
  'v3electionpb.Election': all(USER, 'Campaign Proclaim Leader Observe Resign'),
};

const ENTRIES = new Map(
  Object.entries(SERVICES).flatMap(([service, methods]) =>
    Object.entries(methods).map(([name, entry]) => [`${service}/${name}`, entry]),
  ),
);

/** The router asks as each method is registered, so a learner with one that is not listed does not start. */
export function entryOf(path: string): Entry {
  const entry = ENTRIES.get(path);
  if (entry === undefined) throw new Error(`${path} does not say who may call it: list it in access/methods.ts`);
  return entry;
}

function all(entry: Entry, names: string): Record<string, Entry> {
  return Object.fromEntries(names.split(' ').map((name) => [name, entry]));
}
