import type protobuf from 'protobufjs';
import { publicType } from '../../../../../lib/public/protos.js';

/** The routes of etcd's gateway under /v3/, by service. */
const METHODS: Record<string, Record<string, string>> = {
  KV: {
    'kv/range': 'Range',
    'kv/put': 'Put',
    'kv/deleterange': 'DeleteRange',
    'kv/txn': 'Txn',
    'kv/compaction': 'Compact',
  },
  Watch: { watch: 'Watch' },
  Lease: {
    'lease/grant': 'LeaseGrant',
    'lease/keepalive': 'LeaseKeepAlive',
    'lease/revoke': 'LeaseRevoke',
    'lease/timetolive': 'LeaseTimeToLive',
    'lease/leases': 'LeaseLeases',
    'kv/lease/revoke': 'LeaseRevoke',
    'kv/lease/timetolive': 'LeaseTimeToLive',
    'kv/lease/leases': 'LeaseLeases',
  },
  Lock: { 'lock/lock': 'Lock', 'lock/unlock': 'Unlock' },
  Election: {
    'election/campaign': 'Campaign',
    'election/proclaim': 'Proclaim',
    'election/leader': 'Leader',
    'election/observe': 'Observe',
    'election/resign': 'Resign',
  },
  Cluster: { 'cluster/member/list': 'MemberList' },
  Maintenance: {
    'maintenance/alarm': 'Alarm',
    'maintenance/status': 'Status',
    'maintenance/defragment': 'Defragment',
    'maintenance/hash': 'Hash',
    'maintenance/hashkv': 'HashKV',
    'maintenance/snapshot': 'Snapshot',
    'maintenance/transfer-leadership': 'MoveLeader',
  },
  Auth: {
    'auth/authenticate': 'Authenticate',
    'auth/status': 'AuthStatus',
    'auth/enable': 'AuthEnable',
    'auth/disable': 'AuthDisable',
    'auth/user/add': 'UserAdd',
    'auth/user/get': 'UserGet',
    'auth/user/list': 'UserList',
    'auth/user/delete': 'UserDelete',
    'auth/user/changepw': 'UserChangePassword',
    'auth/user/grant': 'UserGrantRole',
    'auth/user/revoke': 'UserRevokeRole',
    'auth/role/add': 'RoleAdd',
    'auth/role/get': 'RoleGet',
    'auth/role/list': 'RoleList',
    'auth/role/delete': 'RoleDelete',
    'auth/role/grant': 'RoleGrantPermission',
    'auth/role/revoke': 'RoleRevokePermission',
  },
};

/** The other services are in `etcdserverpb`. */
const PACKAGES: Record<string, string> = { Lock: 'v3lockpb', Election: 'v3electionpb' };

export interface Route {
  /** As the router knows it. */
  path: string;
  request: protobuf.Type;
  response: protobuf.Type;
}

export const ROUTES: ReadonlyMap<string, Route> = new Map(
  Object.entries(METHODS).flatMap(([service, routes]) =>
    Object.entries(routes).map(([route, name]): [string, Route] => [
      route,
      describe(`${PACKAGES[service] ?? 'etcdserverpb'}.${service}`, name),
    ]),
  ),
);

function describe(service: string, name: string): Route {
  const method = publicType('etcdserverpb.ResponseHeader').parent?.lookupService(service).methods[name];
  if (!method?.resolvedRequestType || !method.resolvedResponseType)
    throw new Error(`the protos have no method ${name}`);
  return {
    path: `${service}/${name}`,
    request: method.resolvedRequestType,
    response: method.resolvedResponseType,
  };
}
