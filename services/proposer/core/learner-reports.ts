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

  /** How many learners have synced everything before this epoch. */
  holdersOf(epoch: number): number {
    return this.live().filter(
      ({ membership, durable }) => membership?.epoch === epoch && durable >= membership.firstSlot - 1,
    ).length;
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
