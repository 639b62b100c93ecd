import { memberNamed } from '../../../lib/paxos/membership.js';
import { quorumProblem, quorumsFor, workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Member, Membership } from '../../../lib/paxos/types.js';
import type { Route } from '../../../lib/peer/core.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';
import type { LearnerReports } from './learner-reports.js';

/** How long a new acceptor has to answer before it is refused. */
const DIAL_MS = 3000;
/** How long it is dialled after the last request that names it. */
const LINGER_MS = 1500;

/** The next epoch, short of the slot at which it starts. */
export type Plan = Pick<Membership, 'members' | 'quorums'>;
export type Verdict = { kind: 'plan'; plan: Plan } | { kind: 'refused'; reason: string; temporary: boolean };

const refuse = (reason: string, temporary = false): Verdict => ({ kind: 'refused', reason, temporary });

/** Decides whether the membership may change, on request or by itself, and to what. */
export class ChangePlanner {
  private candidate: (Route & { sinceMs: number; untilMs: number }) | undefined;

  constructor(
    private readonly context: Context,
    private readonly reports: LearnerReports,
  ) {}

  /** The acceptor that somebody wants to add, which must be dialled to learn its disk. */
  routes(): Route[] {
    if (this.candidate && this.context.host.now() > this.candidate.untilMs) this.candidate = undefined;
    return this.candidate ? [this.candidate] : [];
  }

  /** Admits members that came back with a new disk, finishes a change that a leader left, and makes room for registers. */
  automatic(current: Membership): Plan | undefined {
    const { view } = this.context;
    const members = current.members.map((member) => ({
      ...member,
      diskId: this.usableDisk(member.name) ?? member.diskId,
    }));
    const statuses = view.voters().map((name) => view.voterStatus(name));
    const plan = { members, quorums: current.quorums };
    if (members.some((member, i) => member.diskId !== current.members[i]?.diskId) && !this.obstacle(current, plan, 1)) {
      return plan;
    }
    return statuses.some((status) => status?.registersSealed || status?.registersCrowded) ? current : undefined;
  }

  requested(current: Membership, { add, remove, address, quorums: given }: MessageOf<'change'>): Verdict {
    const leaving = memberNamed(current, remove);
    if (remove && !leaving) return refuse(`${remove} is not a member`);
    if (add && add !== remove && memberNamed(current, add)) return refuse(`${add} is already a member`);
    if (add && add === remove && address !== leaving?.address) {
      return refuse(`an acceptor at a new address needs a new name: ${add} is at ${leaving?.address}`);
    }
    const members: Member[] = current.members.filter((member) => member !== leaving);
    const size = members.length + (add ? 1 : 0);
    const keepsSizes = size === current.members.length && !given.phase1 && !given.classic && !given.fast;
    const quorums = keepsSizes ? current.quorums : quorumsFor(size, given);
    const unsafe = quorumProblem(size, quorums);
    if (unsafe) return refuse(unsafe);

    if (add) {
      const diskId = this.usableDisk(add);
      const waiting = this.dial(add, address);
      if (this.context.view.status(add) && !diskId) return refuse(`${add} has a data folder from another cluster`);
      if (!diskId) return refuse(`no acceptor named ${add} answers at ${address}: start it first`, waiting);
      members.push({ name: add, address, diskId });
    }
    const plan = { members, quorums };
    return (
      (add || remove || !keepsSizes ? this.obstacle(current, plan, this.reports.copies) : undefined) ?? {
        kind: 'plan',
        plan,
      }
    );
  }

  /** Admitting a new disk takes none away, so it need not wait for as many `copies` as a requested change. */
  private obstacle(current: Membership, { members, quorums }: Plan, copies: number): Verdict | undefined {
    const up = members.filter(({ name, diskId }) => this.usableDisk(name) === diskId).length;
    const needed = workingQuorum(quorums);
    if (up < needed) {
      return refuse(
        `only ${up} of the resulting ${members.length} acceptors are up, and a quorum of them is ${needed}`,
      );
    }
    // Until then, the earlier epoch's acceptors hold the only copies of its slots.
    const holders = this.reports.holdersOf(current.epoch);
    if (holders < copies)
      return refuse(`a change needs ${copies} learners up and caught up, and there are ${holders}`, true);
    return undefined;
  }

  /** Any disk that is not another cluster's can join a new epoch, in which it has cast no vote. */
  private usableDisk(name: string): string | undefined {
    const { view } = this.context;
    const status = view.status(name);
    const foreign = status?.membership && status.membership.clusterId !== view.membership?.clusterId;
    return foreign ? undefined : status?.diskId;
  }

  /** Returns whether it is still too early to give up. */
  private dial(name: string, address: string): boolean {
    const now = this.context.host.now();
    const same = this.candidate?.name === name && this.candidate.address === address;
    const sinceMs = same && this.candidate ? this.candidate.sinceMs : now;
    this.candidate = { name, role: 'acceptor', address, sinceMs, untilMs: now + LINGER_MS };
    return now - sinceMs < DIAL_MS;
  }
}
