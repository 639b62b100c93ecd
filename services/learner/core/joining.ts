import { forkSlot } from '../../../lib/paxos/membership.js';
import { type Sources, whyStuck } from './problems.js';

const SNAPSHOT_RETRY_MS = 500;

/** Decides whether this learner may follow the acceptors' log, and from whom it loads a snapshot when it cannot. */
export class Joining {
  /** Why it does not follow the log until an operator acts, for people; otherwise empty. */
  stuck = '';
  private snapshotAtMs = Number.NEGATIVE_INFINITY;
  private snapshots = 0;

  constructor(private readonly sources: Sources) {}

  /**
   * Whether it may learn from its acceptors, and answer calls on their word. A blank learner joins a cluster only once
   * it knows that no other learner holds a different one.
   */
  get mayFollow(): boolean {
    const { context, log, learners } = this.sources;
    if (this.stuck || context.view.successor()) return false;
    return log.membership !== undefined || (learners.areHeard && !learners.holderOfOtherData());
  }

  tick(): void {
    const { context, log } = this.sources;
    const { view, host } = context;
    const successor = view.successor();
    if (successor && !log.membership) log.turnTo(successor);

    const reason = whyStuck(this.sources);
    if (reason !== this.stuck) host.observe({ kind: 'stuck', reason });
    this.stuck = reason;

    const { applied } = log.applier;
    // Its state is given up only for one that has all of it.
    if (successor && applied <= (forkSlot(successor, log.membership?.clusterId) ?? -1)) {
      this.askForSnapshot(successor.clusterId, applied + 1);
    } else if (view.membership && this.mayFollow && log.needsSnapshot) {
      this.askForSnapshot(view.membership.clusterId, applied + 1);
    }
  }

  askForSnapshot(clusterId: string, leastSlot: number): void {
    const { context, log, learners } = this.sources;
    const { host, reach } = context;
    if (log.isLoadingSnapshot || log.applier.isMidSlot || host.now() - this.snapshotAtMs < SNAPSHOT_RETRY_MS) return;
    const ahead = [...learners.statuses].filter(
      ([, peer]) => peer.clusterId === clusterId && peer.durable >= leastSlot,
    );
    const candidates = reach.nearest(ahead.map(([name]) => name));
    // Each attempt tries the next, in case one cannot deliver.
    const peer = candidates[this.snapshots % candidates.length];
    if (peer === undefined) return;
    this.snapshots++;
    this.snapshotAtMs = host.now();
    // The database may let go of its state to make room, and comes back to this checkpoint if no snapshot arrives.
    if (log.applier.applied > log.applier.durable) log.applier.checkpoint();
    log.isLoadingSnapshot = true;
    const adopt = (name: string, record: Buffer): Buffer => log.applier.adopt(name, record);
    host.observe({
      kind: 'snapshot-wanted',
      peer,
      address: learners.addressOf(peer) ?? '',
      clusterId,
      leastSlot,
      adopt,
    });
  }
}
