import type { MemberListRequest__Output } from '../../../../generated/public/etcdserverpb/MemberListRequest.js';
import type { MemberListResponse } from '../../../../generated/public/etcdserverpb/MemberListResponse.js';
import { etcdError } from '../../../../lib/public/errors.js';
import type { ClusterStatus, ProcessStatus } from '../../core/replica.js';
import type { Call } from '../port/call.js';
import type { ClientContext } from '../port/context.js';
import { memberId } from './header.js';
import { unaryMethods } from './unary.js';

/** The members that etcd's clients see, in the same order at every learner. */
export function learnersOf({ processes }: ClusterStatus): ProcessStatus[] {
  return processes.filter(({ role }) => role === 'learner').sort((a, b) => (a.name < b.name ? -1 : 1));
}

/**
 * Clients look for the leader among the members, but Synod's is a proposer. While there is one, a learner that works
 * stands in for it: the one that MoveLeader named, or else the first. Otherwise the id is 0.
 */
export function leaderId({ replica, database }: ClientContext, cluster: ClusterStatus): bigint {
  if (cluster.leader === '') return 0n;
  const working = learnersOf(cluster).filter((learner) => learner.working);
  const standIn = working.find(({ name }) => name === database.control.namedLeader) ?? working[0];
  return memberId(standIn?.name ?? replica.name);
}

/**
 * Tools move the leader off a member before they stop it, and wait until Status agrees. Stopping a learner causes no
 * election, so it is enough that another one stands in.
 */
export async function moveLeader(context: ClientContext, targetId: bigint, call: Call): Promise<void> {
  const { replica, commands } = context;
  await replica.barrier(call.timeoutMs);
  const cluster = replica.status();
  const ownId = memberId(replica.name);
  if (leaderId(context, cluster) !== ownId) throw etcdError('notLeader');
  if (targetId === ownId) return;
  const target = learnersOf(cluster).find(({ name, working }) => working && memberId(name) === targetId);
  if (target === undefined) throw etcdError('badTransferee');
  await commands.propose({ name_leader: { learner: target.name } }, call.timeoutMs);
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
