import { isMode, type Mode } from '../../../lib/paxos/types.js';
import type { MessageOf, ModeSetting } from '../../../lib/peer/messages.js';
import type { Context } from './context.js';

type Report = MessageOf<'report'>;

/** What the live learners say of themselves. It is the proposer's only memory of the log's contents. */
export class LearnerReports {
  private readonly reports = new Map<string, Report>();
  private setting: ModeSetting | undefined;

  constructor(private readonly context: Context) {}

  update(learner: string, report: Report): void {
    this.reports.set(learner, report);
    if (report.mode && report.mode.slot > (this.setting?.slot ?? 0)) this.setting = report.mode;
  }

  forget(learner: string): void {
    this.reports.delete(learner);
  }

  forgetAll(): void {
    this.reports.clear();
    this.setting = undefined;
  }

  get mode(): Mode {
    return this.setting && isMode(this.setting.mode) ? this.setting.mode : this.context.settings.mode;
  }

  /** How many learners must hold a slot before the acceptors' copies may go. */
  get copies(): number {
    return Math.max(1, ...this.live().map((report) => report.copies));
  }

  /** The last slot that enough learners hold. Only those that answer now count, since a silent one may be wiped. */
  held(): number {
    return this.durableSlots()[this.copies - 1] ?? 0;
  }

  heldByAll(): number {
    return this.durableSlots().at(-1) ?? 0;
  }

  /** How many learners are in this epoch, and could soon have stored all of it. */
  readyIn(epoch: number): number {
    return this.live().filter(({ membership, progress }) => membership?.epoch === epoch && !progress?.behind).length;
  }

  /**
   * How many learners have applied the whole of a carry that ends in `slot`, and how many have synced it. One of the
   * first release cannot name the carry. For it, the slot is enough: the leader has its own votes for the carry's parts.
   */
  confirming(carryId: string, slot: number): { applied: number; stored: number } {
    const having = this.live().filter(({ progress, durable }) =>
      progress ? progress.carried === carryId : durable >= slot,
    );
    return { applied: having.length, stored: having.filter(({ durable }) => durable >= slot).length };
  }

  hasAnyApplied(slot: number): boolean {
    return this.live().some(({ progress }) => progress !== undefined && progress.applied >= slot);
  }

  fastGainMs(learner: string): number {
    return this.reports.get(learner)?.fastGainMs ?? 0;
  }

  bestFastGainMs(): number {
    return Math.max(0, ...this.live().map((report) => report.fastGainMs));
  }

  private durableSlots(): number[] {
    return this.live()
      .map((report) => report.durable)
      .sort((a, b) => b - a);
  }

  private live(): Report[] {
    return [...this.reports].filter(([name]) => this.context.reach.isUp(name)).map(([, report]) => report);
  }
}
