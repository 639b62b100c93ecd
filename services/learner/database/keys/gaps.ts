/** Past this many, the two oldest become one, which only hides some history that is kept. */
const MAX_GAPS = 64;

/** The revisions between these two belong to a history that was lost. The keys are the same at both. */
export interface Gap {
  lastKept: number;
  resumed: number;
}

/** Where restores and recoveries made the revision jump, oldest first. */
export class Gaps {
  constructor(public all: readonly Gap[] = []) {}

  /** The revision at which the history last resumed; 0 if it never broke. */
  get resumed(): number {
    return this.all.at(-1)?.resumed ?? 0;
  }

  add(gap: Gap): void {
    const [first, second, ...rest] = this.all;
    const isFull = first !== undefined && second !== undefined && this.all.length >= MAX_GAPS;
    this.all = [...(isFull ? [{ lastKept: first.lastKept, resumed: second.resumed }, ...rest] : this.all), gap];
  }

  around(revision: number): Gap | undefined {
    return this.all.find(({ lastKept, resumed }) => lastKept < revision && revision < resumed);
  }

  /** How many writes made the revisions after `from` and up to `to`. */
  writesBetween(from: number, to: number): number {
    let writes = to - from;
    for (const { lastKept, resumed } of this.all)
      writes -= Math.max(0, Math.min(to, resumed) - Math.max(from, lastKept));
    return writes;
  }

  /** The revision that was the newest so many writes before `revision`, which is in no gap. */
  before(revision: number, writes: number): number {
    let found = revision - writes;
    for (const { lastKept, resumed } of this.all.toReversed()) {
      if (found < resumed && resumed <= revision) found -= resumed - lastKept;
    }
    return found;
  }
}
