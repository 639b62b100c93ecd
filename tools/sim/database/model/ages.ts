import { Violation } from '../../agreement.js';
import type { LogsModel } from './logs.js';

/** The log that nothing trims but its limit on age. */
export const AGING = 'aging';

/** Holds retention by age to the true time, which no learner knows. */
export class AgeWatch {
  private readonly appendedAtMs: number[] = [];
  private first = 0;

  /** Call it after each command, with the time on the fastest clock. Returns whether entries were dropped. */
  look(logs: LogsModel, nowMs: number): boolean {
    const { entries, first, maxAgeSeconds } = logs.get(AGING);
    while (this.appendedAtMs.length < entries.length) this.appendedAtMs.push(nowMs);
    if (first === this.first) return false;
    this.first = first;
    const ageMs = nowMs - (this.appendedAtMs[first - 1] as number);
    if (ageMs >= maxAgeSeconds * 1000) return true;
    throw new Violation(`ages: an entry is dropped after ${Math.round(ageMs)} ms, and the limit is ${maxAgeSeconds} s`);
  }
}
