import type { Membership } from '../../lib/paxos/types.js';
import { Violation } from './agreement.js';
import type { World } from './world.js';

/** For a cluster that has stalled: tells a slot that is gone for good from one that is only out of reach. */
export function requireNoLostSlot(world: World): void {
  const { decided, memberships } = world.agreement;
  const held = Math.max(...world.learners.map(({ core }) => core?.appliedSlot ?? 0));
  const newestFirst = [...memberships.values()].sort((a, b) => b.epoch - a.epoch);
  for (let slot = held + 1; slot <= decided.size; slot++) {
    const epoch = newestFirst.find(({ firstSlot }) => firstSlot <= slot);
    const isStopEntry = newestFirst.some(({ firstSlot }) => firstSlot === slot + 1);
    if (epoch && !isStopEntry && !canTell(world, epoch, slot))
      throw new Violation(`durability: slot ${slot} was applied, and neither a learner nor a quorum has it any more`);
  }
}

/** The votes of a quorum show the value, and so do the answers of a phase-1 quorum. */
function canTell(world: World, { members, quorums }: Membership, slot: number): boolean {
  const disks = members
    .filter(({ name, diskId }) => world.hasDisk(name, diskId))
    .map(({ name }) => world.disk(name))
    .filter((disk) => disk.state().trimmed < slot);
  const votes = disks.filter((disk) => disk.vote(slot)?.vote.valueId === world.agreement.decided.get(slot));
  return votes.length >= (disks.length >= quorums.phase1 ? 1 : quorums.classic);
}
