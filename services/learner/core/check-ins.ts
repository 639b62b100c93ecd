import type { Membership } from '../../../lib/paxos/types.js';
import { IDLE_TICK_MS, POLL_MS, untilPollMs } from '../../../lib/peer/core.js';
import type { Envelope, MessageOf } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';
import type { Joining } from './joining.js';
import type { LogFollower } from './log-follower.js';
import type { PeerLearners } from './peer-learners.js';
import type { ProposerLinks } from './proposer-links.js';

/** Acceptors whose round trips differ by less are equally good as the source of values. */
const SOURCE_MARGIN_MS = 3;
const AVOID_SLOW_MS = 2000;

/** What a learner regularly tells acceptors, proposers and other learners. */
export class CheckIns {
  /** The one acceptor that sends this learner large values, so that each arrives once. */
  source: string | undefined;
  private slow: { name: string | undefined; untilMs: number } = { name: undefined, untilMs: 0 };
  private wasCaughtUp = false;
  private polledAtMs = Number.NEGATIVE_INFINITY;
  /** The epoch of the last poll. A new one may have members to dial. */
  private polledIn: Membership | undefined;

  constructor(
    private readonly context: Context,
    private readonly log: LogFollower,
    private readonly proposers: ProposerLinks,
    private readonly learners: PeerLearners,
    private readonly joining: Joining,
  ) {}

  /** Only a learner that has caught up, and has said so, can wait for the next poll. */
  get tickMs(): number {
    const { host, view } = this.context;
    const rests = this.wasCaughtUp && this.log.isCaughtUp && this.polledIn === view.membership;
    return rests ? untilPollMs(this.polledAtMs, host.now()) : IDLE_TICK_MS;
  }

  tick(): void {
    const { host, view, neighbours } = this.context;
    if (host.now() - this.polledAtMs >= POLL_MS || this.log.isCaughtUp !== this.wasCaughtUp) {
      this.wasCaughtUp = this.log.isCaughtUp;
      this.polledAtMs = host.now();
      this.polledIn = view.membership;
      for (const { name } of view.routes(this.log.membership)) this.poll(name);
      this.reportToAll();
      this.learners.discover();
      for (const { name } of this.learners.routes) this.tellLearner(name);
      for (const { name } of [...neighbours.proposers(), ...this.learners.routes]) this.introduce(name);
    }
  }

  /** After a recovery, proposers and learners know of the new cluster only from this. */
  onEpoch(): void {
    this.polledAtMs = Number.NEGATIVE_INFINITY;
    this.reportToAll();
  }

  introduce(name: string, answer = 0): void {
    const { outbox, neighbours } = this.context;
    outbox.send(name, neighbours.about({ answer }));
  }

  poll(acceptor: string): void {
    const { outbox, view, witness } = this.context;
    const marks = witness.marksOf(view.status(acceptor)?.diskId);
    outbox.send(acceptor, { kind: 'poll', id: 0, wantsValues: acceptor === this.source, marks });
  }

  /** Among those about as near, the first member: a leader delays its values only to the last ones. */
  chooseSource(): void {
    const { reach, view, host } = this.context;
    const all = view.voters();
    const voters = all.filter((name) => name !== this.slow.name || host.now() > this.slow.untilMs || all.length === 1);
    const nearestMs = Math.min(...voters.map((name) => reach.roundTripMs(name)));
    const [before, chosen] = [
      this.source,
      voters.find((name) => reach.roundTripMs(name) < nearestMs + SOURCE_MARGIN_MS),
    ];
    if (chosen === undefined || chosen === before) return;
    this.source = chosen;
    this.poll(chosen);
    if (before !== undefined) this.poll(before);
  }

  /** A slot is chosen and its value has not come. */
  onSourceLate(): void {
    this.slow = { name: this.source, untilMs: this.context.host.now() + AVOID_SLOW_MS };
    this.chooseSource();
  }

  reportToAll(): void {
    for (const { name } of this.context.neighbours.proposers()) this.report(name);
  }

  report(proposer: string): void {
    const { membership, applied, durable, mode, carried, canStore } = this.log.applier;
    const { name } = this.context.settings;
    const { leader } = this.proposers;
    const relayFor = leader && !this.context.reach.isUp(leader.name) ? name : '';
    const fastGainMs = this.proposers.fastGainMs();
    // After its own epoch has ended, this learner cannot tell the leader which slots exist.
    const wanted = membership?.epoch === this.context.view.membership?.epoch ? this.log.highest : 0;
    this.context.outbox.send(proposer, {
      kind: 'report',
      membership,
      durable,
      copies: this.learners.copies,
      wanted,
      mode,
      fastGainMs,
      relayFor,
      progress: { applied, carried, behind: !this.log.isCaughtUp || !canStore },
    });
  }

  tellLearner(name: string, isReply = false): void {
    const { host, outbox, settings } = this.context;
    const { applied, durable } = this.log.applier;
    const caughtUp = this.log.isCaughtUp;
    outbox.send(name, {
      kind: 'learnerStatus',
      applied,
      durable,
      caughtUp,
      clientUrl: settings.clientUrl,
      hashes: host.hashes(),
      alarm: host.alarm() || this.joining.stuck,
      isReply,
      copies: this.learners.copies,
      guarded: host.isGuarded?.() ?? false,
    });
  }

  onLearner(name: string, status: MessageOf<'learnerStatus'>, envelope: Envelope): void {
    const { host, view, neighbours } = this.context;
    neighbours.onCheckIn({ name, role: 'learner' }, envelope);
    // A learner that was added later knows this one, and is answered although this one has yet to hear of it.
    if (!this.learners.onStatus(name, status, envelope) && !status.isReply) this.tellLearner(name, true);
    if (envelope.clusterId === view.membership?.clusterId)
      host.observe({ kind: 'peer-hashes', peer: name, hashes: status.hashes });
  }
}
