import type { Membership } from '../../lib/paxos/types.js';
import type { Outgoing } from '../../lib/peer/core.js';

/** A broken promise of the product, as opposed to a fault of the simulator. */
export class Violation extends Error {}

/**
 * Watches every vote that leaves an acceptor and every slot that a learner applies. It counts for itself, with none of
 * the production code, so it sees a second value being chosen even if no learner ever does.
 */
export class Agreement {
  /** By epoch. */
  readonly memberships = new Map<number, Membership>();
  /** By slot: the id of the value that learners applied. */
  readonly decided = new Map<number, string>();
  private readonly voters = new Map<string, Set<string>>();
  private readonly chosen = new Map<string, string>();

  onMembership(membership: Membership): void {
    const known = this.memberships.get(membership.epoch) ?? membership;
    const describe = ({ firstSlot, members }: Membership): string =>
      `${firstSlot} ${members.map(({ diskId }) => diskId)}`;
    if (describe(known) !== describe(membership)) throw new Violation(`epoch ${membership.epoch} has two memberships`);
    this.memberships.set(membership.epoch, membership);
  }

  onSent(acceptor: string, { epoch, message }: Outgoing): void {
    const quorums = this.memberships.get(epoch)?.quorums;
    if (message.kind !== 'voted' || !quorums) return;
    const { slot, ballot, fast, valueId } = message.vote;
    const place = `slot ${slot} of epoch ${epoch}`;
    const key = `${place} ${ballot.round} ${ballot.incarnation} ${ballot.step} ${valueId}`;
    const voters = this.voters.get(key) ?? new Set();
    this.voters.set(key, voters.add(acceptor));
    if (voters.size < (fast ? quorums.fast : quorums.classic)) return;
    if ((this.chosen.get(place) ?? valueId) !== valueId)
      throw new Violation(`agreement: two values are chosen in ${place}`);
    this.chosen.set(place, valueId);
  }

  onDecided(learner: string, slot: number, valueId: string): void {
    if ((this.decided.get(slot) ?? valueId) !== valueId) {
      throw new Violation(`agreement: ${learner} applies another value in slot ${slot} than was applied before`);
    }
    this.decided.set(slot, valueId);
  }
}
