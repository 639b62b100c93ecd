import type { Plan } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Membership } from '../../../lib/paxos/types.js';
import { Violation } from '../agreement.js';
import { copiesFor } from '../launch.js';
import type { World } from '../world.js';

/** The durability rule of docs/guarantees.md. It says which disks may be lost, and faults go exactly that far. */
export class DurabilityRule {
  /** Each may take effect until its epoch has ended. Offers to found the cluster belong to epoch 0. */
  private plans: { epoch: number; plan: Plan }[] = [];
  /** The last epoch that a working quorum of its members has entered. The change that led to it is over. */
  private established = 0;
  /** By learner: the slot that it must store again before it stops counting as lost. */
  private readonly owed = new Map<string, number>();
  /** The least that any learner has been set to. */
  private copies = Number.POSITIVE_INFINITY;

  constructor(private readonly world: World) {
    for (const { name } of world.learners) this.lowerCopies(world.flags(name).learners.length);
    world.listeners.push((process, event) => {
      // Or the rule would excuse the loss of disks that the product itself gave up.
      if (event.kind === 'rolled-back' && !world.wasPutBack(process))
        throw new Violation(`durability: ${process} gives up a disk that has not gone back`);
      if (event.kind === 'changing-epoch') this.plans.push({ epoch: world.epochOf(process), plan: event.plan });
    });
    world.sendListeners.add((_, { message, epoch }) => {
      if (message.kind === 'install' && epoch === 0) this.plans.push({ epoch, plan: message.membership });
    });
  }

  /** A leader has put a change into effect just after its disks went, before it could know. Nothing is promised then. */
  get isBroken(): boolean {
    return this.memberships().some((membership) => !this.keepsQuorum(membership, ''));
  }

  mayLoseAcceptor(name: string): boolean {
    const plans = [...this.memberships(), ...this.plans.map(({ plan }) => plan)];
    return plans.every((plan) => this.keepsQuorum(plan, name));
  }

  mayLoseLearner(name: string): boolean {
    return new Set([name, ...this.lostLearners()]).size < this.copies;
  }

  /** A learner is to list only so many. Returns false, and changes nothing, if too many are lost for that. */
  lowerCopies(listed: number): boolean {
    const copies = Math.min(this.copies, copiesFor(this.world.options, listed) ?? Math.min(2, listed || 1));
    if (this.lostLearners().length >= copies) return false;
    this.copies = copies;
    return true;
  }

  /** Call it before the disk goes. */
  loseLearner(name: string): void {
    this.owed.set(name, Math.max(this.owed.get(name) ?? -1, this.world.storedSlot(name)));
  }

  private lostLearners(): string[] {
    return [...this.owed].filter(([name, slot]) => this.world.storedSlot(name) < slot).map(([name]) => name);
  }

  /** Those of the established epoch and of all later ones. */
  private memberships(): Membership[] {
    const known = [...this.world.agreement.memberships.values()];
    for (const { epoch, members, quorums } of known) {
      const entered = members.filter(
        ({ name, diskId }) =>
          this.world.hasDisk(name, diskId) && (this.world.disk(name).syncedState.membership?.epoch ?? 0) >= epoch,
      );
      if (entered.length >= workingQuorum(quorums)) this.established = Math.max(this.established, epoch);
    }
    const newest = this.world.membership?.epoch ?? 0;
    // An offer can be taken late by a blank disk, whereas an epoch has only one successor.
    this.plans = this.plans.filter(({ epoch }) => epoch >= (epoch === 0 ? this.established : newest));
    return known.filter(({ epoch }) => epoch >= this.established);
  }

  private keepsQuorum({ members, quorums }: Plan, without: string): boolean {
    const left = members.filter(({ name, diskId }) => name !== without && this.world.hasDisk(name, diskId));
    return left.length >= workingQuorum(quorums);
  }
}
