import type { Pace, Work } from '../../core/work.js';

/** So much is sorted in one go. */
const RUN_UNITS = 8192;
const ITEM_UNITS = 8;

export interface Order<Key> {
  keyOf(id: number): Key;
  compare(a: Key, b: Key): number;
  /** What it cost to get the key, and so about what it takes in memory. */
  unitsOf(key: Key): number;
}

/** A stable merge sort of ids, in slices. It keeps only the first `keep`, and the keys of one short run. */
export class Ranking<Key> {
  /** Sorted, in the order in which they were added. */
  private readonly runs: number[][] = [];
  private pending: { id: number; key: Key }[] = [];
  private pendingUnits = 0;
  /** There are `keep` ids with this key or a lower one. */
  private cutoff: Key | undefined;

  constructor(
    private readonly order: Order<Key>,
    private readonly pace: Pace,
    private readonly keep: number = Number.POSITIVE_INFINITY,
  ) {}

  /** Returns whether to call `settle` before adding more. */
  add(id: number): boolean {
    const { order, cutoff } = this;
    const key = order.keyOf(id);
    const units = order.unitsOf(key);
    if (cutoff === undefined || order.compare(key, cutoff) < 0) {
      this.pending.push({ id, key });
      this.pendingUnits += ITEM_UNITS + units;
    }
    return this.pace.spend(units) || this.pendingUnits >= RUN_UNITS;
  }

  *settle(): Work {
    if (this.pendingUnits >= RUN_UNITS) yield* this.addRun(false);
    if (this.pace.spend(0)) yield;
  }

  *result(): Work<number[]> {
    yield* this.addRun(true);
    return this.runs[0] as number[];
  }

  private *addRun(isLast: boolean): Work {
    const { order, runs, keep, pending } = this;
    pending.sort((a, b) => order.compare(a.key, b.key));
    let run = pending.slice(0, keep).map(({ id }) => id);
    this.pace.spend(this.pendingUnits);
    this.pending = [];
    this.pendingUnits = 0;
    for (let before = runs.at(-1); before && (isLast || before.length <= 2 * run.length); before = runs.at(-1)) {
      run = yield* this.merge(runs.pop() as number[], run);
    }
    runs.push(run);
    if (run.length === keep) this.cutoff = order.keyOf(run[keep - 1] as number);
  }

  private *merge(first: number[], second: number[]): Work<number[]> {
    const { order, pace, keep } = this;
    const keyAt = (run: number[], at: number): Key => order.keyOf(run[at] as number);
    if (second.length === 0) return first;
    const merged: number[] = [];
    let [left, right] = [0, 0];
    let [leftKey, rightKey] = [keyAt(first, 0), keyAt(second, 0)];
    const overlap = order.compare(keyAt(first, first.length - 1), rightKey) > 0;
    while (overlap && left < first.length && right < second.length && merged.length < keep) {
      const fromLeft = order.compare(leftKey, rightKey) <= 0;
      merged.push((fromLeft ? first[left++] : second[right++]) as number);
      if (fromLeft && left < first.length) leftKey = keyAt(first, left);
      if (!fromLeft && right < second.length) rightKey = keyAt(second, right);
      if (pace.spend(order.unitsOf(fromLeft ? leftKey : rightKey))) yield;
    }
    const all = merged.concat(first.slice(left), second.slice(right));
    all.length = Math.min(all.length, keep);
    return all;
  }
}
