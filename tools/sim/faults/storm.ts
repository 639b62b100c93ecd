import type { Random } from '../../history/random.js';
import type { World } from '../world.js';
import { DurabilityRule } from './durability-rule.js';
import { FoundingRule } from './founding-rule.js';
import { Moments } from './moments.js';

/** Returns what it hit, or undefined if it does not fit the moment. It is free to pick another victim. */
export type Injector = (storm: Storm, victim: string) => string | undefined;

/** The time in which faults occur, and what they share. */
export class Storm {
  isRaging = true;
  /** The faults of which there is only one at a time, since a second would undo the first. */
  readonly underWay = new Set<string>();
  readonly random: Random;
  readonly rule: DurabilityRule;
  readonly founding: FoundingRule;
  readonly moments: Moments;

  constructor(
    readonly world: World,
    /** The lengths that faults may have in this run. */
    private readonly spansMs: readonly number[],
    readonly note: (what: string, detail: string) => void,
  ) {
    this.random = world.random;
    this.rule = new DurabilityRule(world);
    this.founding = new FoundingRule(world);
    this.moments = new Moments(world);
  }

  get names(): string[] {
    return [...this.world.processes.keys()];
  }

  /** Unless the storm has ended by then, which undoes every fault. */
  after(delayMs: number, action: () => void): void {
    this.world.clock.after(delayMs, () => this.isRaging && action());
  }

  /** When a fault has lasted long enough. */
  later(undo: () => void): void {
    this.after(this.random.between(0, this.random.pick(this.spansMs)), undo);
  }

  /** Once what has just been sent has arrived, and perhaps been answered. */
  soon(action: () => void): void {
    const { zoneDelayMs = 0, workMs = 0 } = this.world.options;
    this.after(0.2 + zoneDelayMs + this.random.between(0, 2 * (zoneDelayMs + workMs)), action);
  }

  some<T>(choices: readonly T[], share: number): T[] {
    return choices.filter(() => this.random.chance(share));
  }

  shuffled<T>(choices: readonly T[]): T[] {
    const rest = [...choices];
    return choices.flatMap(() => rest.splice(this.random.integer(0, rest.length - 1), 1));
  }
}
