import type { Membership } from '../paxos/types.js';
import type { AcceptorView } from './acceptor-view.js';
import type { Route } from './core.js';
import type { Release } from './levels.js';
import type { About, Claim, Envelope, Peer } from './messages.js';
import { isName } from './names.js';
import type { Reach } from './reach.js';

const MAX_NEIGHBOURS = 256;
/** As many as a flag may list. */
const MAX_LISTED = 64;

/** How a proposer or learner was started. */
export interface Identity {
  name: string;
  /** Its peer port. */
  address: string;
  release: Release;
  /** Names and addresses, as they were given. A list that was not given is empty. */
  acceptors: ReadonlyMap<string, string>;
  proposers: ReadonlyMap<string, string>;
  learners: ReadonlyMap<string, string>;
}

/** The last that another process said of itself. It is kept while the process is down. */
export interface Neighbour extends Peer {
  isLinked: boolean;
  release: Release | undefined;
  /** Empty while it belongs to no cluster. */
  clusterId: string;
  /** The first release sends none. */
  about: About | undefined;
  /** From its `About`, or from the reports of a learner of the first release. */
  membership: Membership | undefined;
}

/** What a proposer or learner knows of other processes beyond its own lists. */
export class Neighbours {
  private readonly known = new Map<string, Neighbour>();
  private readonly lists: Pick<About, 'acceptors' | 'proposers' | 'learners'>;

  constructor(
    private readonly self: Identity,
    private readonly reach: Reach,
    private readonly view: AcceptorView,
  ) {
    const listed = (list: ReadonlyMap<string, string>): About['seen'] =>
      [...list].map(([name, address]) => ({ name, address }));
    this.lists = {
      acceptors: listed(self.acceptors),
      proposers: listed(self.proposers),
      learners: listed(self.learners),
    };
  }

  /** What this process says of itself. */
  about(more: Partial<About> = {}): About {
    const { membership } = this.view;
    const plain = { address: this.self.address, seen: [], seenProposers: [], question: 0, answer: 0 };
    const holder = membership ? undefined : this.holder();
    return { kind: 'about', membership, ...this.lists, ...plain, ...more, holder };
  }

  onConnected(peer: Peer, { version, level, holdLevel }: Release): void {
    Object.assign(this.entry(peer), { isLinked: true, release: { version, level, holdLevel } });
  }

  onDisconnected(name: string): void {
    const neighbour = this.known.get(name);
    if (neighbour) neighbour.isLinked = false;
  }

  /** For the messages that proposers and learners send regularly. */
  onCheckIn(peer: Peer, { clusterId, message }: Envelope): void {
    const neighbour = this.entry(peer);
    neighbour.clusterId = clusterId;
    const isOldReport = message.kind === 'report' && peer.role === 'learner' && neighbour.release?.level === 1;
    if (message.kind === 'about') neighbour.about = message;
    else if (!isOldReport) return;
    neighbour.membership = message.membership;
    this.view.onRumours(this.all().flatMap(({ membership }) => membership ?? []));
  }

  get(name: string): Neighbour | undefined {
    return this.known.get(name);
  }

  /** The proposers and learners that are up and not of another cluster. */
  live(): Neighbour[] {
    const ours = this.view.membership?.clusterId;
    return this.all().filter(
      ({ name, isLinked, clusterId }) =>
        (isLinked || this.reach.isUp(name)) && (!ours || !clusterId || clusterId === ours),
    );
  }

  /** The others that this process or a live one lists in a role. This one's own addresses win. */
  listed(role: Route['role']): Route[] {
    const key = `${role}s` as const;
    const heard = this.live().flatMap(({ about }) => about?.[key] ?? []);
    return this.routesTo(role, [...this.lists[key], ...heard]);
  }

  /** The other learners that live proposers hear from, listed or not. */
  seenLearners(): Route[] {
    return this.routesTo(
      'learner',
      this.live().flatMap(({ about }) => about?.seen ?? []),
    );
  }

  /** The listed proposers, and those that live proposers hear from. The leader may be in nobody's list. */
  proposers(): Route[] {
    const seen = this.live().flatMap(({ about }) => about?.seenProposers ?? []);
    return this.routesTo('proposer', [...this.listed('proposer'), ...seen]);
  }

  /** Those of a role that this process hears from, at the addresses that they give. */
  heard(role: Route['role']): About['seen'] {
    return this.live().flatMap(({ name, about, ...peer }) =>
      peer.role === role && about ? { name, address: about.address } : [],
    );
  }

  /** Who has said that they, or a learner that they know, belong to a cluster, and has not taken it back. */
  claims(): Claim[] {
    return this.all().flatMap(({ name, clusterId, about }) =>
      clusterId ? { name, clusterId } : (about?.holder ?? []),
    );
  }

  /** Only first-hand claims are passed on, or two processes could keep one alive that has been taken back. */
  private holder(): Claim | undefined {
    const claimant = this.all().find(({ clusterId }) => clusterId !== '');
    return claimant ? { name: claimant.name, clusterId: claimant.clusterId } : this.view.holder();
  }

  private all(): Neighbour[] {
    return [...this.known.values()].filter(({ role }) => role !== 'acceptor');
  }

  /** The first address for each name holds. */
  private routesTo(role: Route['role'], entries: About['seen']): Route[] {
    const routes = new Map<string, Route>();
    for (const { name, address } of entries) {
      const isNew = name !== this.self.name && !routes.has(name) && isName(name);
      if (isNew && routes.size < MAX_LISTED) routes.set(name, { name, role, address });
    }
    return [...routes.values()];
  }

  private entry({ name, role }: Peer): Neighbour {
    const known = this.known.get(name);
    if (known?.role === role) return known;
    if (this.known.size >= MAX_NEIGHBOURS) {
      const all = [...this.known.values()];
      this.known.delete(((all.find(({ isLinked }) => !isLinked) ?? all[0]) as Neighbour).name);
    }
    const neighbour = {
      name,
      role,
      isLinked: false,
      release: undefined,
      clusterId: '',
      about: undefined,
      membership: undefined,
    };
    this.known.set(name, neighbour);
    return neighbour;
  }
}
