import { forkSlot, isMember } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { AcceptorStatus } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';

/** Brings acceptors into the newest epoch, the first one included. Any proposer does this, leading or not. */
export class Formation {
  private formed = false;

  constructor(private readonly context: Context) {}

  /**
   * Nothing is decided until every acceptor holds the first membership, or has already lost the disk that was to hold
   * it. A promise shows that someone saw that.
   */
  get isFormed(): boolean {
    const { view } = this.context;
    if (this.formed || !view.membership) return this.formed;
    const voters = view.voters();
    const { members, quorums } = view.membership;
    const lost = view.lostMembers(view.membership);
    this.formed =
      view.membership.epoch > 1 ||
      (voters.length + lost.length === members.length && voters.length >= workingQuorum(quorums)) ||
      voters.some((name) => view.voterStatus(name)?.promised.round !== 0);
    return this.formed;
  }

  onStatus(name: string, status: AcceptorStatus): void {
    const { view, outbox } = this.context;
    const { membership } = view;
    if (!membership) return;
    const behind = status.membership
      ? status.membership.clusterId === membership.clusterId && status.membership.epoch < membership.epoch
      : isMember(membership, name, status.diskId);
    if (behind || forkSlot(membership, status.membership?.clusterId) !== undefined)
      outbox.send(name, { kind: 'install', membership });
  }
}
