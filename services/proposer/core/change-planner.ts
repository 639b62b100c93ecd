import { isRenewal, levelOf, memberNamed, memberNames, type Plan } from '../../../lib/paxos/membership.js';
import { quorumProblem, quorumsFor, workingQuorum } from '../../../lib/paxos/quorums.js';
import type { Member, Membership } from '../../../lib/paxos/types.js';
import type { Route } from '../../../lib/peer/core.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';
import type { LearnerReports } from './learner-reports.js';
import { agreedLevel } from './roll-call.js';

/** How long a new acceptor has to answer before it is refused. */
const DIAL_MS = 3000;
/** How long it is dialled after the last request that names it. */
const LINGER_MS = 1500;
/** A change that was given up has paused the log, so the next waits this long. */
const REST_MS = 3000;

type Refusal = { kind: 'refused'; reason: string; temporary: boolean };
export type Verdict = { kind: 'plan'; plan: Plan } | Refusal;

const refuse = (reason: string, temporary = false): Refusal => ({ kind: 'refused', reason, temporary });

/** Decides whether the membership may change, on request or by itself, and to what. */
export class ChangePlanner {
  private candidate: (Route & { sinceMs: number; untilMs: number }) | undefined;
  private rest = { untilMs: 0, reason: '' };

  constructor(
    private readonly context: Context,
    private readonly reports: LearnerReports,
  ) {}

  /** The acceptor that somebody wants to add, which must be dialled to learn its disk. */
  routes(): Route[] {
    if (this.candidate && this.context.host.now() > this.candidate.untilMs) this.candidate = undefined;
    return this.candidate ? [this.candidate] : [];
  }

  /** Admits new disks, raises the level, finishes a change that a leader left, and makes room for registers. */
  automatic(current: Membership): Plan | undefined {
    const { view } = this.context;
    const plan = this.admission(current) ?? this.rise(current);
    if (plan && !this.obstacle(current, plan)) return plan;
    const statuses = view.voters().map((name) => view.voterStatus(name));
    if (statuses.some((status) => status?.registersSealed)) return current;
    return statuses.some((status) => status?.registersCrowded) && !this.renewalObstacle(current) ? current : undefined;
  }

  /** What acceptors are to require of their peers. That ends the way back, so it waits until the rise can follow. */
  levelToRequire(current: Membership): number {
    const { level } = this.agreedLevel(current);
    return level > levelOf(current) && !this.obstacle(current, current) ? level : levelOf(current);
  }

  notes(current: Membership): { admissionNote: string; levelNote: string } {
    const why = (plan: Plan | undefined): string => (plan && this.obstacle(current, plan)?.reason) ?? '';
    const { level, note } = this.agreedLevel(current);
    return { admissionNote: why(this.admission(current)), levelNote: level > levelOf(current) ? why(current) : note };
  }

  onGaveUp(reason: string): void {
    this.rest = { untilMs: this.context.host.now() + REST_MS, reason };
    this.context.host.observe({ kind: 'gave-up-change', reason });
  }

  requested(current: Membership, { add, remove, address, quorums: given }: MessageOf<'change'>): Verdict {
    const leaving = memberNamed(current, remove);
    if (remove && !leaving) return refuse(`${remove} is not a member`);
    if (add && add !== remove && memberNamed(current, add)) return refuse(`${add} is already a member`);
    const { seeds } = this.context.view;
    const owner = current.members.find(
      (member) => member !== leaving && [member.address, seeds.get(member.name)].includes(address),
    );
    if (add && owner) return refuse(`${address} is the address of ${owner.name}, which stays a member`);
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
      const level = levelOf(current) > 1 ? `, in a release that supports feature level ${current.level}` : '';
      if (!diskId) return refuse(`no acceptor named ${add} answers at ${address}: start it first${level}`, waiting);
      members.push({ name: add, address, diskId });
    }
    const plan = { members, quorums, level: current.level };
    return (
      (isRenewal(current, plan) ? this.renewalObstacle(current) : this.obstacle(current, plan)) ?? {
        kind: 'plan',
        plan,
      }
    );
  }

  private agreedLevel(current: Membership): { level: number; note: string } {
    const level = levelOf(current);
    return level < this.context.settings.release.level
      ? agreedLevel(this.context, memberNames(current))
      : { level, note: '' };
  }

  /** For the members that came back with a new disk. */
  private admission(current: Membership): Plan | undefined {
    const members = current.members.map((member) => ({
      ...member,
      diskId: this.usableDisk(member.name) ?? member.diskId,
    }));
    const plan = { members, quorums: current.quorums, level: current.level };
    return isRenewal(current, plan) ? undefined : plan;
  }

  /** Older releases drop the level from a stop entry, so it rises only once every member keeps them out. */
  private rise(current: Membership): Plan | undefined {
    const levels = memberNames(current).map((name) => levelOf(this.context.view.voterStatus(name)));
    const level = Math.min(this.context.settings.release.level, ...levels);
    return level > levelOf(current) ? { members: current.members, quorums: current.quorums, level } : undefined;
  }

  /** The first release drops a membership's base, without which a learner that is an epoch behind may never follow. */
  private renewalObstacle(current: Membership): Refusal | undefined {
    const { neighbours } = this.context;
    const keepers = [...memberNames(current), ...neighbours.listed('proposer').map(({ name }) => name)];
    const isMixed = levelOf(current) === 1 && keepers.some((name) => neighbours.get(name)?.release?.level === 1);
    return isMixed ? this.obstacle(current, current) : undefined;
  }

  /** What would keep `EpochEnd` from getting its confirmations. It is cheaper to find that out before the log pauses. */
  private obstacle(current: Membership, { members, quorums }: Plan): Refusal | undefined {
    const up = members.filter(({ name, diskId }) => this.usableDisk(name) === diskId).length;
    const needed = workingQuorum(quorums);
    if (up < needed) {
      return refuse(
        `only ${up} of the resulting ${members.length} acceptors are up, and a quorum of them is ${needed}`,
      );
    }
    const [ready, copies] = [this.reports.readyIn(current.epoch), this.reports.copies];
    if (ready < copies)
      return refuse(`a change needs ${copies} learners up and caught up, and there are ${ready}`, true);
    return this.context.host.now() < this.rest.untilMs ? refuse(this.rest.reason, true) : undefined;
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
