import { isMember } from '../../../lib/paxos/membership.js';
import { workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Member } from '../../../lib/paxos/types.js';
import type { AcceptorStatus } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';

/** Forms a new cluster, and brings acceptors into the newest epoch. Any proposer does this, leading or not. */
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
    const lost = members.filter(({ name, diskId }) => (view.status(name)?.diskId ?? diskId) !== diskId);
    this.formed =
      view.membership.epoch > 1 ||
      (voters.length + lost.length === members.length && voters.length >= workingQuorum(quorums)) ||
      voters.some((name) => view.voterStatus(name)?.promised.round !== 0);
    return this.formed;
  }

  onStatus(name: string, status: AcceptorStatus): void {
    const { view, outbox } = this.context;
    const { membership } = view;
    if (!membership) {
      this.form();
      return;
    }
    const behind = status.membership
      ? status.membership.clusterId === membership.clusterId && status.membership.epoch < membership.epoch
      : isMember(membership, name, status.diskId);
    if (behind) outbox.send(name, { kind: 'install', membership });
  }

  /** The first acceptor by name takes the first offer and the rest copy it, so rival proposers form one cluster. */
  private form(): void {
    const { view, outbox, settings } = this.context;
    const members: Member[] = [];
    for (const [name, address] of [...view.seeds].sort(([a], [b]) => (a < b ? -1 : 1))) {
      const status = view.status(name);
      if (!status || status.membership) return;
      members.push({ name, address, diskId: status.diskId });
    }
    const [first] = members;
    if (!first) return;
    const membership = { clusterId: first.diskId, epoch: 1, firstSlot: 1, members, quorums: settings.quorums };
    outbox.send(first.name, { kind: 'install', membership });
  }
}
