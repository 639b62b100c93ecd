import type { Membership, Vote } from '../../lib/paxos/types.js';
import type { Outgoing } from '../../lib/peer/core.js';
import type { SimEvent } from './options.js';

/** A broken promise of the product, as opposed to a fault of the simulator. */
export class Violation extends Error {}

export class SecondCluster extends Violation {}

/**
 * Watches every vote that leaves an acceptor and every slot that a learner applies. It counts for itself, with none of
 * the production code, so it sees a second value being chosen even if no learner ever does.
 */
export class Agreement {
  /** By epoch. */
  readonly memberships = new Map<number, Membership>();
  /** By slot: the id of the value that learners applied. */
  readonly decided = new Map<number, string>();
  /** By slot, ballot and value. No ballot serves in two epochs. */
  private readonly votes = new Map<string, { epoch: number; voters: string[] }>();
  private readonly chosen = new Map<string, string>();
  /** The processes that have sent no barrier since they entered their epoch. */
  private readonly unasked = new Set<string>();
  /** The processes that have been in the cluster. */
  private readonly entrants = new Set<string>();

  /** The clusters that recoveries have replaced. Processes that have not heard of that may still enter their epochs. */
  private readonly replaced = new Set<string>();

  onEvent(process: string, event: SimEvent): void {
    // Such a read is stale only if the new epoch has had a write and the old acceptors have not heard of it, which is rare.
    if (event.kind === 'barrier' && this.unasked.has(process))
      throw new Violation(`linearizability: ${process} answers a read on the word of an epoch that has ended`);
    if (event.kind === 'entered-epoch') this.unasked.add(process);
    if (event.kind === 'entered-epoch') this.onMembership(process, event.membership);
    else if (event.kind === 'decided') this.onDecided(process, event.slot, event.valueId);
    else if (event.kind === 'foreign-cluster') throw new Violation(`one cluster: ${process} has found another`);
  }

  /** A founding has not happened if nothing was decided, and all that knew of it have forgotten. */
  onAmnesia(process: string): void {
    this.entrants.delete(process);
    if (this.entrants.size === 0 && this.votes.size === 0) this.memberships.clear();
  }

  onSent(sender: string, { epoch, message }: Outgoing): void {
    if (message.kind === 'barrier') this.unasked.delete(sender);
    if (message.kind === 'voted') this.onVote(sender, epoch, message.vote);
    if (message.kind !== 'fetched') return;
    // Learners count these as votes of the epoch that they asked about.
    for (const vote of message.votes) {
      const cast = this.votes.get(keyOf(vote))?.epoch ?? message.askedEpoch;
      if (cast !== message.askedEpoch)
        throw new Violation(
          `agreement: ${sender} gives a vote of epoch ${cast} for ${placeOf(message.askedEpoch, vote)}`,
        );
    }
  }

  private onVote(acceptor: string, epoch: number, vote: Vote): void {
    const key = keyOf(vote);
    const known = this.votes.get(key);
    const voters = known?.voters ?? [];
    if (voters.includes(acceptor)) return;
    voters.push(acceptor);
    if (!known) this.votes.set(key, { epoch, voters });
    const quorums = this.memberships.get(epoch)?.quorums;
    if (voters.length !== (vote.fast ? quorums?.fast : quorums?.classic)) return;
    const place = placeOf(epoch, vote);
    if ((this.chosen.get(place) ?? vote.valueId) !== vote.valueId)
      throw new Violation(`agreement: two values are chosen in ${place}`);
    this.chosen.set(place, vote.valueId);
  }

  private onMembership(process: string, membership: Membership): void {
    const fork = membership.forks.at(-1);
    if (fork && !this.replaced.has(fork.clusterId)) this.onRecovery(fork.clusterId, fork.slot);
    if (this.replaced.has(membership.clusterId)) return;
    const [first = membership] = this.memberships.values();
    if (first.clusterId !== membership.clusterId)
      throw new SecondCluster(`one cluster: ${process} has entered a second`);
    const known = this.memberships.get(membership.epoch) ?? membership;
    const describe = ({ firstSlot, members, quorums, level }: Membership): string =>
      `${firstSlot} ${members.map(({ diskId }) => diskId)} ${quorums.phase1} ${quorums.classic} ${quorums.fast} ${level || 1}`;
    if (describe(known) !== describe(membership))
      throw new Violation(`agreement: epoch ${membership.epoch} has two memberships`);
    this.memberships.set(membership.epoch, membership);
    this.entrants.add(process);
  }

  /** What was decided after the slots that the two clusters share is lost. */
  private onRecovery(clusterId: string, sharedSlots: number): void {
    this.replaced.add(clusterId);
    for (const slot of this.decided.keys()) if (slot > sharedSlots) this.decided.delete(slot);
    for (const known of [this.memberships, this.votes, this.chosen]) known.clear();
  }

  private onDecided(learner: string, slot: number, valueId: string): void {
    if ((this.decided.get(slot) ?? valueId) !== valueId) {
      throw new Violation(`agreement: ${learner} applies another value in slot ${slot} than was applied before`);
    }
    this.decided.set(slot, valueId);
  }
}

function placeOf(epoch: number, { slot }: Vote): string {
  return `slot ${slot} of epoch ${epoch}`;
}

function keyOf({ slot, ballot, valueId }: Vote): string {
  return `${slot} ${ballot.round} ${ballot.incarnation} ${ballot.step} ${valueId}`;
}
