import { status } from '@grpc/grpc-js';
import { etcdError } from '../../../../lib/public/errors.js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { ClientContext } from '../port/context.js';
import { unaryMethods } from './unary.js';

const NO_USERS = 'Synod has no users or roles; admit clients by certificate with --tls-client-ca';
const NO_MEMBER_CHANGES =
  "etcd's members are Synod's learners: start or stop one, or change the acceptors with synod members";

/** The methods of etcd that Synod lacks, by service: why, then each method with its route in the JSON gateway. */
const MISSING: [service: string, reason: string, routes: Record<string, string>][] = [
  [
    'etcdserverpb.Auth',
    NO_USERS,
    {
      AuthEnable: 'auth/enable',
      AuthDisable: 'auth/disable',
      UserAdd: 'auth/user/add',
      UserGet: 'auth/user/get',
      UserList: 'auth/user/list',
      UserDelete: 'auth/user/delete',
      UserChangePassword: 'auth/user/changepw',
      UserGrantRole: 'auth/user/grant',
      UserRevokeRole: 'auth/user/revoke',
      RoleAdd: 'auth/role/add',
      RoleGet: 'auth/role/get',
      RoleList: 'auth/role/list',
      RoleDelete: 'auth/role/delete',
      RoleGrantPermission: 'auth/role/grant',
      RoleRevokePermission: 'auth/role/revoke',
    },
  ],
  [
    'etcdserverpb.Cluster',
    NO_MEMBER_CHANGES,
    {
      MemberAdd: 'cluster/member/add',
      MemberRemove: 'cluster/member/remove',
      MemberUpdate: 'cluster/member/update',
      MemberPromote: 'cluster/member/promote',
    },
  ],
  ['etcdserverpb.Maintenance', "Synod's versions are not etcd's", { Downgrade: 'maintenance/downgrade' }],
];

export const NOT_BUILT: readonly { path: string; route: string; error: RpcError }[] = MISSING.flatMap(
  ([service, reason, routes]) =>
    Object.entries(routes).map(([method, route]) => ({
      path: `${service}/${method}`,
      route,
      error: new RpcError(status.UNIMPLEMENTED, `${method} is not supported: ${reason}`),
    })),
);

/** Answers as an etcd without authentication does, and says why the other methods are missing. */
export function serveNotBuilt(context: ClientContext): void {
  const serve = unaryMethods(context, 'Auth');
  serve<object, object>('AuthStatus', 'authenticate', () => ({}));
  serve<object, object>('Authenticate', 'authenticate', () => {
    throw etcdError('authNotEnabled');
  });
  for (const { path, error } of NOT_BUILT) context.router.refuse(path, error);
}
