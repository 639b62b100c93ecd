import type { Member, Membership } from './types.js';

/** The next epoch, short of the slot at which it starts. */
export type Plan = Pick<Membership, 'members' | 'quorums' | 'level'>;

export function memberNamed(membership: Membership, name: string): Member | undefined {
  return membership.members.find((member) => member.name === name);
}

/** A member is a name together with a disk. */
export function isMember(membership: Membership, name: string, diskId: string): boolean {
  return memberNamed(membership, name)?.diskId === diskId;
}

export function memberNames(membership: Membership): string[] {
  return membership.members.map((member) => member.name);
}

export function levelOf(membership: Pick<Membership, 'level'> | undefined): number {
  return membership?.level || 1;
}

/** Whether the plan keeps the disks, the quorums and the level. Every vote is then as easy to find as before. */
export function isRenewal(current: Membership, plan: Plan): boolean {
  const [a, b] = [current.quorums, plan.quorums];
  return (
    plan.members.length === current.members.length &&
    plan.members.every(({ name, diskId }) => isMember(current, name, diskId)) &&
    a.phase1 === b.phase1 &&
    a.classic === b.classic &&
    a.fast === b.fast &&
    levelOf(plan) === levelOf(current)
  );
}

/** The earliest epoch from which only renewals have led to this one. */
export function baseOf(membership: Membership): Membership {
  const { baseEpoch, baseSlot } = membership;
  return baseEpoch ? { ...membership, epoch: baseEpoch, firstSlot: baseSlot } : membership;
}

/** The epoch that a stop entry in `stopSlot` begins. */
export function nextMembership(current: Membership, plan: Plan, stopSlot: number): Membership {
  const { members, quorums, level } = plan;
  const next = { epoch: current.epoch + 1, firstSlot: stopSlot + 1 };
  const { epoch: baseEpoch, firstSlot: baseSlot } = isRenewal(current, plan) ? baseOf(current) : next;
  return { clusterId: current.clusterId, forks: current.forks, ...next, members, quorums, level, baseEpoch, baseSlot };
}

/** The first release drops a membership's base, but that follows from the membership before it. */
export function withBase(next: Membership, previous: Membership | undefined): Membership {
  if (next.baseEpoch || next.epoch - 1 !== previous?.epoch) return next;
  return nextMembership(previous, next, next.firstSlot - 1);
}

/** The last slot that it shares with another cluster, if it has replaced that one in a recovery. */
export function forkSlot(successor: Membership, clusterId: string | undefined): number | undefined {
  return successor.forks.find((fork) => fork.clusterId === clusterId)?.slot;
}
