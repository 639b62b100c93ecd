import type { Member, Membership } from './types.js';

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
