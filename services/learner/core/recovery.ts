import { levelOf } from '../../../lib/paxos/membership.js';
import type { Membership } from '../../../lib/paxos/types.js';
import { fence, randomId } from '../../../lib/peer/core.js';
import type { MessageOf } from '../../../lib/peer/messages.js';
import type { Waiter } from './context.js';
import type { Joining } from './joining.js';
import type { Sources } from './problems.js';
import type { RecoveryOrder, RecoveryReport } from './replica.js';
import { type Findings, Salvage } from './salvage.js';
import { type Survey, survey } from './survey.js';

const MAX_FORKS = 8;
/** A learner that has just started must not take the peers that it has yet to reach for lost. */
const LOOK_AROUND_MS = 2500;

interface Request {
  order: RecoveryOrder | undefined;
  waiter: Waiter<RecoveryReport>;
  salvage?: Salvage;
  /** What it waits for, for people. */
  awaits?: string;
}

/**
 * Makes a new cluster of what is left after a quorum's disks are lost, or says what that would be. This learner takes
 * the newest learner's state, adds what acceptors still hold, and enters the new cluster, all in one checkpoint. So
 * a recovery that breaks off has changed nothing. Everybody else follows once they hear of the new membership.
 */
export class Recovery {
  private current: Request | undefined;
  private readonly startedAtMs: number;

  constructor(
    private readonly sources: Sources,
    private readonly joining: Joining,
  ) {
    this.startedAtMs = sources.context.host.now();
  }

  get isBusy(): boolean {
    return this.current !== undefined;
  }

  /** Without an order it only reports. */
  start(order: RecoveryOrder | undefined, waiter: Waiter<RecoveryReport>): void {
    if (this.current) waiter.reject({ kind: 'refused', reason: 'another recovery is under way' });
    else this.current = { order, waiter };
  }

  onSalvaged(acceptor: string, epoch: number, page: MessageOf<'salvaged'>): void {
    this.current?.salvage?.onSalvaged(acceptor, epoch, page);
  }

  tick(): void {
    const { current } = this;
    if (!current || this.sources.context.host.now() - this.startedAtMs < LOOK_AROUND_MS) return;
    const found = survey(this.sources);
    if (typeof found === 'string') this.refuse(found);
    else current.awaits = this.advance(current, found);
  }

  expire(nowMs: number): void {
    if (!this.current || nowMs < this.current.waiter.deadlineMs) return;
    const { awaits = 'the other processes' } = this.current;
    this.refuse(`nothing was recovered: the time ran out while waiting for ${awaits}`);
  }

  private advance(request: Request, found: Survey): string | undefined {
    const { context, log } = this.sources;
    const { lost, newest, holders } = found;
    if (log.applier.isMidSlot) return 'a long slot to be applied';
    if (request.order && (log.isLoadingSnapshot || log.applier.applied < newest.applied)) {
      this.joining.askForSnapshot(lost.clusterId, newest.applied);
      return `a snapshot from ${newest.name}`;
    }
    const from = newest.applied + 1;
    if (request.salvage?.from !== from || !request.salvage.asks(holders))
      request.salvage = new Salvage(context, holders, from);
    request.salvage.tick();
    const { awaited } = request.salvage;
    if (awaited.length > 0) return `the votes of ${awaited.join(', ')}`;
    this.finish(request, found, request.salvage.findings(newest.epoch, lost));
    return undefined;
  }

  private finish({ order }: Request, found: Survey, findings: Findings): void {
    const { lost, newest, remains, members } = found;
    const report: RecoveryReport = {
      lostClusterId: lost.clusterId,
      lostLevel: levelOf(lost),
      clusterId: '',
      remains,
      learner: newest.name,
      learnerSlot: newest.applied,
      lastSlot: newest.applied + findings.values.length,
      unusedSlots: findings.unusedSlots,
      registers: findings.registers.length,
      members: members.map(({ name }) => name),
    };
    const obstacle = this.obstacle(order, report);
    if (obstacle) this.refuse(obstacle);
    else this.take()?.resolve(order ? { ...report, clusterId: this.fork(order, found, findings) } : report);
  }

  private obstacle(order: RecoveryOrder | undefined, { learner, lastSlot, remains }: RecoveryReport): string {
    if (learner === '' && lastSlot === 0) {
      return 'no learner in reach holds data, and no acceptor has the start of the log. Start the learners that have their folders, or restore a backup into a new cluster';
    }
    if (!order) return '';
    const gone = remains.find(({ name, state }) => state === 'silent' && order.answering.includes(name));
    if (gone) return `${gone.name} has stopped answering since the plan was made`;
    if (lastSlot < order.leastSlot) {
      return `only ${lastSlot} slots can be kept, and ${order.leastSlot} could a moment ago: some process has stopped answering`;
    }
    const { applier } = this.sources.log;
    applier.checkpoint();
    return applier.canStore ? '' : "this learner's disk is full. Make room, or ask another learner";
  }

  /** Returns the new cluster's id. */
  private fork({ command }: RecoveryOrder, { lost, members, quorums }: Survey, findings: Findings): string {
    const { context, log } = this.sources;
    const clusterId = randomId(context.host).toString(16).padStart(16, '0');
    const forks = [...lost.forks, { clusterId: lost.clusterId, slot: log.applier.applied }].slice(-MAX_FORKS);
    const { level } = context.settings.release;
    const epoch = lost.epoch + 1;
    const successor = (firstSlot: number): Membership => ({
      ...{ clusterId, epoch, firstSlot, members, quorums },
      ...{ level, baseEpoch: epoch, baseSlot: firstSlot, forks },
    });
    log.fork(findings, levelOf(log.membership ?? lost), command, successor);
    for (const { name } of context.view.routes(lost)) fence(context.outbox, name, log.membership);
    context.host.observe({ kind: 'recovered', from: lost.clusterId, clusterId });
    return clusterId;
  }

  private refuse(reason: string): void {
    this.take()?.reject({ kind: 'refused', reason });
  }

  private take(): Waiter<RecoveryReport> | undefined {
    const waiter = this.current?.waiter;
    this.current = undefined;
    return waiter;
  }
}
