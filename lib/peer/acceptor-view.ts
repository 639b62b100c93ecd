import { compareBallots } from '../paxos/ballot.js';
import { forkSlot, isMember, memberNamed, memberNames } from '../paxos/membership.js';
import { workingQuorum } from '../paxos/quorums.js';
import type { Ballot, Membership } from '../paxos/types.js';
import type { Route } from './core.js';
import type { AcceptorStatus, Claim } from './messages.js';
import type { Reach } from './reach.js';

/** How long to wait for most of the configured acceptors before believing fewer of them. */
const SEED_WAIT_MS = 2000;

export interface LeaderView {
  name: string;
  ballot: Ballot;
  /** Zero in a classic round. */
  fastFrom: number;
}

/** What a proposer or learner knows of the acceptors: the cluster that they form, who votes, and who leads. */
export class AcceptorView {
  private readonly statuses = new Map<string, AcceptorStatus>();
  /** The memberships that other proposers and learners know. */
  private rumours: Membership[] = [];
  /** Those that recoveries have made, among all that were last heard of, the newest first. */
  private recovered: Membership[] = [];
  private readonly startedAt: number;

  constructor(
    /** The configured acceptors and their addresses. */
    readonly seeds: ReadonlyMap<string, string>,
    private readonly reach: Reach,
    private readonly now: () => number,
    /** The newest membership known. Its cluster changes only to a `successor`. */
    public membership: Membership | undefined,
  ) {
    this.startedAt = now();
  }

  update(name: string, status: AcceptorStatus): void {
    this.statuses.set(name, status);
    this.membership ??= this.pickCluster();
    this.adoptHeard();
  }

  /** A rumour says where to look. Only its acceptors' disks can show that it is this process's cluster. */
  onRumours(memberships: Membership[]): void {
    this.rumours = memberships;
    this.adoptHeard();
  }

  forget(name: string): void {
    this.statuses.delete(name);
  }

  adopt(next: Membership | undefined): void {
    const known = this.membership;
    if (known && next?.clusterId === known.clusterId && next.epoch > known.epoch) this.membership = next;
  }

  /** The cluster that a recovery has made of this one. */
  successor(): Membership | undefined {
    const ours = this.membership?.clusterId;
    return this.recovered.find((other) => forkSlot(other, ours) !== undefined);
  }

  /** Another cluster that was recovered from the same one as ours, if a quorum of its acceptors answers. */
  rival(): Membership | undefined {
    const ours = this.membership;
    return this.recovered.find((other) => {
      if (!ours || other.clusterId === ours.clusterId || forkSlot(ours, other.clusterId) !== undefined) return false;
      const present = other.members.filter(({ name }) => this.status(name)?.membership?.clusterId === other.clusterId);
      const isSibling = other.forks.some(({ clusterId }) => forkSlot(ours, clusterId) !== undefined);
      return isSibling && present.length >= workingQuorum(other.quorums);
    });
  }

  /** What is known, or else heard of, although too few of its acceptors are left to be sure of it. */
  likelyMembership(): Membership | undefined {
    return this.membership ?? newestFirst(this.heardOf())[0];
  }

  /** The last status of an acceptor that is up. */
  status(name: string): AcceptorStatus | undefined {
    return this.reach.isUp(name) ? this.statuses.get(name) : undefined;
  }

  /** Some acceptor whose last status was not blank. */
  holder(): Claim | undefined {
    for (const [name, { membership }] of this.statuses)
      if (membership) return { name, clusterId: membership.clusterId };
    return undefined;
  }

  /** The members that are up and have entered the newest epoch. */
  voters(): string[] {
    return this.membership ? memberNames(this.membership).filter((name) => this.voterStatus(name)) : [];
  }

  voterStatus(name: string): AcceptorStatus | undefined {
    const status = this.status(name);
    const known = this.membership;
    if (!known || status?.membership?.epoch !== known.epoch || status.listening) return undefined;
    return status.membership.clusterId === known.clusterId && isMember(known, name, status.diskId) ? status : undefined;
  }

  leader(): LeaderView | undefined {
    let best: LeaderView | undefined;
    for (const member of this.membership?.members ?? []) {
      const status = this.voterStatus(member.name);
      if (!status?.leader) continue;
      if (!best || (compareBallots(status.promised, best.ballot) || status.fastFrom - best.fastFrom) > 0) {
        best = { name: status.leader, ballot: status.promised, fastFrom: status.fastFrom };
      }
    }
    return best;
  }

  awaitsAdmission(name: string): boolean {
    const [status, member] = [this.status(name), this.membership && memberNamed(this.membership, name)];
    return status !== undefined && member !== undefined && member.diskId !== status.diskId && !this.lossOfQuorum();
  }

  /** Why an acceptor does not vote, for people; empty if it does. */
  problemWith(name: string): string {
    const status = this.status(name);
    const known = this.membership;
    if (!status) return 'does not answer';
    if (!known)
      return status.membership ? `belongs to cluster ${status.membership.clusterId}` : 'waits for the cluster to form';
    if (status.membership && status.membership.clusterId !== known.clusterId) {
      return `has a data folder from another cluster (${status.membership.clusterId})`;
    }
    if (!memberNamed(known, name)) return 'is not a member';
    if (this.awaitsAdmission(name)) return 'has a new disk and waits to be admitted';
    if (!isMember(known, name, status.diskId)) return 'has lost its disk';
    if (status.listening) return 'has just started, and waits to hear from the learners';
    return this.voterStatus(name) ? '' : 'has yet to enter the current epoch';
  }

  /** Why too few acceptors vote, for people; empty if enough do. */
  quorumProblem(): string {
    const known = this.membership;
    const loss = this.lossOfQuorum();
    if (loss) return loss;
    if (!known) {
      const silent = [...this.seeds.keys()].filter((name) => !this.status(name));
      if (silent.length > 0) return `no quorum: waiting for ${silent.join(', ')} in order to form or find the cluster`;
      return 'no quorum: the cluster has not formed; that takes a proposer, and acceptors that are all blank or of one cluster';
    }
    const [up, needed] = [this.voters().length, workingQuorum(known.quorums)];
    if (up >= needed) return '';
    const absent = memberNames(known).filter((name) => !this.voterStatus(name));
    const reasons = absent.map((name) => `${name} ${this.problemWith(name)}`).join('; ');
    return `no quorum: ${up} of ${known.members.length} acceptors vote and ${needed} are needed (${reasons})`;
  }

  /** Those that answer with another disk, or with theirs in another cluster. */
  lostMembers(membership: Membership): string[] {
    return memberNames(membership).filter((name) => this.status(name) && !holds(this.status(name), name, membership));
  }

  /** Whether enough members answer with their disks to go on, now or once they have entered the epoch. */
  hasQuorumOfDisks(membership: Membership): boolean {
    const present = membership.members.filter(({ name }) => holds(this.status(name), name, membership));
    return present.length >= workingQuorum(membership.quorums);
  }

  /** For people, if so many members answer with other disks that the rest can never admit them; otherwise empty. */
  lossOfQuorum(): string {
    const known = this.likelyMembership();
    if (!known) return '';
    const lost = this.lostMembers(known);
    const [left, needed] = [known.members.length - lost.length, workingQuorum(known.quorums)];
    if (left >= needed) return '';
    return (
      `no quorum: the quorum of cluster ${known.clusterId} is lost for good, unless the folders of ${lost.join(', ')} are found again, or other acceptors have replaced them and --acceptors is out of date. ` +
      `They answer with other disks, which leaves ${left} of ${known.members.length} where ${needed} are needed. ` +
      'Keep every folder, save what is left with `synod backup FILE --stale`, and go on with `synod recover`'
    );
  }

  /** Names the configured acceptors that are neither members nor there: removed, or misspelt. */
  seedProblem(): string {
    const known = this.membership;
    const stray = [...this.seeds.keys()].filter((name) => known && !memberNamed(known, name) && !this.status(name));
    return stray.length > 0 ? `--acceptors names ${stray.join(', ')}, which is not a member and does not answer` : '';
  }

  /** The cluster of most of the configured acceptors, if it is neither ours nor one that ours has replaced. */
  foreignCluster(): string | undefined {
    const ours = this.membership;
    if (!ours) return undefined;
    const ids = [...this.seeds.keys()].map((name) => this.status(name)?.membership?.clusterId);
    const foreign = ids.filter((id) => id !== undefined && id !== ours.clusterId && forkSlot(ours, id) === undefined);
    return foreign.find((id) => 2 * foreign.filter((other) => other === id).length > ids.length);
  }

  /** The members of `also` are dialled too. A configured address wins over a stored one. */
  routes(also: Membership | undefined): Route[] {
    const candidates = this.membership ? [also, this.membership] : this.heardOf();
    const members = candidates.flatMap((membership) => membership?.members ?? []);
    const addresses = new Map([...members.map(({ name, address }) => [name, address] as const), ...this.seeds]);
    return [...addresses].map(([name, address]) => ({ name, role: 'acceptor', address }));
  }

  private adoptHeard(): void {
    const heard = this.heardOf();
    for (const membership of heard) this.adopt(membership);
    const recovered = heard.filter(({ forks }) => forks.length > 0);
    // That a cluster was replaced stays true when those who said so have gone.
    const kept = this.successor() ?? [];
    this.recovered = newestFirst(recovered.concat(kept));
  }

  private heardOf(): Membership[] {
    return [...this.rumours, ...[...this.statuses.values()].flatMap(({ membership }) => membership ?? [])];
  }

  /**
   * Takes a membership with a quorum of its disks present: the one with the most configured acceptors, and then the
   * most of all. So one process with a stray folder misleads nobody.
   */
  private pickCluster(): Membership | undefined {
    const isEarly =
      [...this.seeds.keys()].some((name) => !this.statuses.has(name)) && this.now() - this.startedAt < SEED_WAIT_MS;
    const attended = this.heardOf().map((membership) => {
      const present = membership.members.filter(({ name }) => holds(this.statuses.get(name), name, membership));
      return { membership, present: present.length, seeds: present.filter(({ name }) => this.seeds.has(name)).length };
    });
    return attended
      .filter(({ membership, present }) => present >= membership.quorums.phase1)
      .filter(({ present, seeds }) => !isEarly || (seeds > 0 && 2 * present > this.seeds.size))
      .sort((a, b) => b.seeds - a.seeds || b.present - a.present)[0]?.membership;
  }
}

/** A disk keeps its id when a recovery takes it into another cluster, so the id alone does not make it a member's. */
function holds(status: AcceptorStatus | undefined, name: string, membership: Membership): boolean {
  if (!status || !isMember(membership, name, status.diskId)) return false;
  const clusterId = status.membership?.clusterId ?? membership.clusterId;
  return clusterId === membership.clusterId || forkSlot(membership, clusterId) !== undefined;
}

function newestFirst(memberships: Membership[]): Membership[] {
  return memberships.sort((a, b) => b.epoch - a.epoch);
}
