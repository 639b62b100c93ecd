/** Work that may be long. It yields when its `Pace` says so, and is resumed in a later turn of the event loop. */
export type Work<T = void> = Generator<void, T, void>;

/** The clock is read once in so many units. */
const UNITS_PER_LOOK = 64;

/** What it costs to read or write a small row of the file. */
export const RECORD_UNITS = 16;

/** Ends a slice of work when its time or its units are used up. A unit is about what visiting one key costs. */
export class Pace {
  /** Since it was made. */
  spent = 0;
  private nextLook = 0;
  private lastUnit = 0;
  private endMs = 0;

  constructor(
    private readonly clock: { now(): number },
    private readonly sliceMs: number,
    /** For a clock that stands still during a turn, as the simulator's does. */
    private readonly sliceUnits: number = Number.POSITIVE_INFINITY,
  ) {
    this.begin();
  }

  /** For work that nobody waits behind. */
  static endless(): Pace {
    return new Pace({ now: () => 0 }, 1);
  }

  begin(sliceMs: number = this.sliceMs): void {
    this.endMs = this.clock.now() + sliceMs;
    this.lastUnit = this.spent + this.sliceUnits;
    this.nextLook = Math.min(this.spent + UNITS_PER_LOOK, this.lastUnit);
  }

  /** Returns whether the slice is over. */
  spend(units: number): boolean {
    this.spent += units;
    if (this.spent < this.nextLook) return false;
    if (this.spent >= this.lastUnit || this.clock.now() >= this.endMs) return true;
    this.nextLook = Math.min(this.spent + UNITS_PER_LOOK, this.lastUnit);
    return false;
  }
}

/** What it costs to copy or compare so many bytes, which may have to come from the disk. */
export function unitsFor(bytes: number): number {
  return 1 + (bytes >>> 7);
}

/** Does all of it in this turn. */
export function finish<T>(work: Work<T>, pace?: Pace): T {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    pace?.begin();
  }
}
