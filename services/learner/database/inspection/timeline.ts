import { firstIndex } from '../search.js';

/** A stretch may be this long, or this share of its age. Ten years then take some 1,500 of them. */
const SPAN = { leastMs: 1000, shareOfAge: 1 / 50 };
const THIN_EVERY = 256;

/** Where a learner is in the log, and in the history of the keys. */
export interface Point {
  slot: number;
  revision: number;
}

/** All after the stretch before it, up to its point, was applied between these times. */
interface Stretch extends Point {
  startMs: number;
  endMs: number;
  /** The learner was behind, so it may all have been decided long before. */
  isLate: boolean;
}

export interface Age {
  ms: number;
  /** It may be much more. */
  atLeast: boolean;
}

/** When this learner applied each slot and revision, to within a second or a fiftieth of the age. No part of the state. */
export class Timeline {
  private stretches: Stretch[] = [];
  private added = 0;

  constructor(
    private readonly clock: { now(): number },
    start: Point,
  ) {
    this.restartAt(start);
  }

  get size(): number {
    return this.stretches.length;
  }

  /** For a state that came from the disk or from a copy. */
  restartAt({ slot, revision }: Point): void {
    const nowMs = this.clock.now();
    this.stretches = [{ slot, revision, startMs: Number.NEGATIVE_INFINITY, endMs: nowMs, isLate: true }];
  }

  reach(slot: number, revision: number, isLate: boolean): void {
    const nowMs = this.clock.now();
    const last = this.stretches[this.stretches.length - 1] as Stretch;
    if (nowMs - last.startMs <= SPAN.leastMs && isLate === last.isLate) {
      last.slot = slot;
      last.revision = revision;
      last.endMs = nowMs;
      return;
    }
    this.stretches.push({ slot, revision, startMs: nowMs, endMs: nowMs, isLate });
    if (++this.added % THIN_EVERY === 0) this.thin(nowMs);
  }

  ageOf(measure: keyof Point, value: number): Age {
    const { stretches, clock } = this;
    const found = stretches[firstIndex(0, stretches.length, (at) => (stretches[at] as Stretch)[measure] >= value)];
    return { ms: found ? Math.floor(clock.now() - found.endMs) : 0, atLeast: found?.isLate ?? false };
  }

  private thin(nowMs: number): void {
    const kept: Stretch[] = [];
    for (const next of this.stretches) {
      const last = kept.at(-1);
      if (last === undefined || next.endMs - last.startMs > (nowMs - next.endMs) * SPAN.shareOfAge) kept.push(next);
      else Object.assign(last, next, { startMs: last.startMs, isLate: last.isLate || next.isLate });
    }
    this.stretches = kept;
  }
}
