import { status } from '@grpc/grpc-js';
import { RpcError } from '../../../../lib/runtime/rpc-error.js';
import type { ClientContext } from '../port/context.js';

const NO_MEMBER_CHANGES =
  "etcd's members are Synod's learners: start or stop one, or change the acceptors with synod members";

/** The methods of etcd that Synod lacks, by service: why, then each method with its route in the JSON gateway. */
const MISSING: [service: string, reason: string, routes: Record<string, string>][] = [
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

/** Says why these methods are missing. */
export function serveNotBuilt(context: ClientContext): void {
  for (const { path, error } of NOT_BUILT) context.router.refuse(path, error);
}
