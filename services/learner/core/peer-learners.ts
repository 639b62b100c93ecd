import { forkSlot } from '../../../lib/paxos/membership.js';
import type { Route } from '../../../lib/peer/core.js';
import type { Claim, Envelope, MessageOf } from '../../../lib/peer/messages.js';
import type { Applier } from './applier.js';
import type { Context } from './context.js';

const MAX_LEARNERS = 64;
/** How long a blank learner waits to hear what the others hold. */
const ANSWER_MS = 2000;

export interface PeerLearner extends MessageOf<'learnerStatus'> {
  clusterId: string;
  /** Of its next slot. Zero while it is blank. */
  epoch: number;
}

/** Who the other learners are, and the last that each has said. */
export class PeerLearners {
  /** By name, with their addresses: those listed, or without a list all that were ever found. They count in status. */
  readonly expected: Map<string, string>;
  readonly statuses = new Map<string, PeerLearner>();
  /** Also those that only others list or see. They are good for a snapshot all the same. */
  routes: Route[] = [];
  private readonly startedAtMs: number;

  constructor(
    private readonly context: Context,
    private readonly applier: () => Applier,
  ) {
    const { settings, host } = context;
    this.expected = new Map([...settings.learners].filter(([name]) => name !== settings.name));
    this.startedAtMs = host.now();
    this.discover();
  }

  /** A learner that is down cannot ask for its copy, so having met one is remembered, through restarts too. */
  get copies(): number {
    const { copies, learners } = this.context.settings;
    return copies ?? (learners.size > 1 || this.applier().companion ? 2 : 1);
  }

  /** Whether all have answered, or have had their time. */
  get areHeard(): boolean {
    const isLate = this.context.host.now() - this.startedAtMs >= ANSWER_MS;
    return isLate || this.routes.every(({ name }) => this.statuses.has(name));
  }

  /** Whether one that is further along the log says that authentication is on. */
  get isGuardedAhead(): boolean {
    for (const { guarded, applied } of this.statuses.values())
      if (guarded && applied > this.applier().applied) return true;
    return false;
  }

  discover(): void {
    const { neighbours, settings } = this.context;
    const found = [...neighbours.listed('learner'), ...neighbours.seenLearners()];
    const addresses = new Map(this.expected);
    for (const { name, address } of found)
      if (!addresses.has(name) && addresses.size < MAX_LEARNERS) addresses.set(name, address);
    if (settings.learners.size === 0) for (const [name, address] of addresses) this.expected.set(name, address);
    this.routes = [...addresses].map(([name, address]) => ({ name, role: 'learner', address }));
    const applier = this.applier();
    applier.companion = settings.learners.size > 1 ? '' : (this.routes[0]?.name ?? applier.companion);
    for (const name of this.statuses.keys()) if (!addresses.has(name)) this.statuses.delete(name);
  }

  addressOf(name: string): string | undefined {
    return this.routes.find((route) => route.name === name)?.address;
  }

  /** Returns false for a stranger. */
  onStatus(name: string, status: MessageOf<'learnerStatus'>, { clusterId, epoch }: Envelope): boolean {
    if (this.addressOf(name) === undefined) return false;
    this.statuses.set(name, { ...status, clusterId, epoch });
    return true;
  }

  /** A learner that holds data of another cluster than the one that the acceptors form, or have been recovered from. */
  holderOfOtherData(): Claim | undefined {
    const ours = this.context.view.membership;
    for (const [name, { clusterId, epoch }] of this.statuses) {
      const isKnown = ours && (clusterId === ours.clusterId || forkSlot(ours, clusterId) !== undefined);
      if (epoch > 0 && !isKnown) return { name, clusterId };
    }
    return undefined;
  }
}
