import type { MemberListRequest__Output } from '../../../../generated/public/etcdserverpb/MemberListRequest.js';
import type { MemberListResponse } from '../../../../generated/public/etcdserverpb/MemberListResponse.js';
import type { ClusterStatus, ProcessStatus } from '../../core/replica.js';
import type { ClientContext } from '../port/context.js';
import { memberId } from './header.js';
import { unaryMethods } from './unary.js';

/** The members that etcd's clients see, in the same order at every learner. */
export function learnersOf({ processes }: ClusterStatus): ProcessStatus[] {
  return processes.filter(({ role }) => role === 'learner').sort((a, b) => (a.name < b.name ? -1 : 1));
}

/**
 * Clients look for the leader among the members, but Synod's is a proposer. While there is one, the first learner that
 * works stands in for it. Otherwise the id is 0.
 */
export function leaderId(cluster: ClusterStatus, ownName: string): bigint {
  if (cluster.leader === '') return 0n;
  return memberId(learnersOf(cluster).find(({ working }) => working)?.name ?? ownName);
}

/** etcd's Cluster service. */
export function serveMembers(context: ClientContext): void {
  const { replica } = context;
  const serve = unaryMethods(context, 'Cluster');
  serve<MemberListRequest__Output, MemberListResponse>('MemberList', 'member_list', async ({ linearizable }, call) => {
    if (linearizable) await replica.barrier(call.timeoutMs);
    const members = learnersOf(replica.status()).map(({ name, address, clientUrl }) => ({
      ID: `${memberId(name)}`,
      name,
      peerURLs: address === '' ? [] : [`http://${address}`],
      clientURLs: clientUrl === '' ? [] : [clientUrl],
    }));
    return { members };
  });
}
