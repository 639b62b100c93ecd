import { Code, RpcError } from '../../../lib/runtime/rpc-error.js';
import { Pace, type Work } from '../core/work.js';
import type { DatabaseHost } from './host.js';

/** All jobs together get this much of each turn of the event loop. */
const SLICE_MS = 3;
/** A read gets this much at once, which is enough for nearly all. */
const FIRST_SLICE_MS = 1;
/** A read that needs more slices is long. It may come to hold a list of all keys, so only a few of those run. */
const SHORT_SLICES = 2;
const MAX_LONG = 4;
const MAX_WAITING = 256;

interface Job {
  work: Work<unknown>;
  /** How many slices it may have before it counts as long. Negative once it does. */
  slicesLeft: number;
  isAbandoned?(): boolean;
  resolve(value: never): void;
  reject(error: unknown): void;
}

/** Long work outside the log. Jobs take turns, a slice each, and must spend from `pace`. */
export class Jobs {
  readonly pace: Pace;
  private readonly running: Job[] = [];
  private readonly waiting: Job[] = [];
  private long = 0;
  private scheduled = false;
  private isClosed = false;

  constructor(private readonly host: DatabaseHost) {
    this.pace = new Pace(host, SLICE_MS, host.sliceUnits);
  }

  /** A client's read. If that is small, it is done at once. */
  read<T>(work: Work<T>, isAbandoned?: () => boolean): T | Promise<T> {
    // A crowd of long reads must not add up within the turn in which they arrive.
    this.pace.begin(this.running.length < MAX_LONG ? FIRST_SLICE_MS : 0);
    const step = work.next();
    if (step.done) return step.value;
    return new Promise((resolve, reject) => this.add({ work, slicesLeft: SHORT_SLICES, isAbandoned, resolve, reject }));
  }

  /** Work that holds little memory, and so never waits for a place. It begins in a later turn. */
  start<T>(work: Work<T>, resolve: (value: T) => void, reject: (error: unknown) => void): void {
    this.add({ work, slicesLeft: Number.POSITIVE_INFINITY, resolve, reject });
  }

  run<T>(work: Work<T>): Promise<T> {
    return new Promise((resolve, reject) => this.start(work, resolve, reject));
  }

  close(): void {
    this.isClosed = true;
    for (const job of [...this.running.splice(0), ...this.waiting.splice(0)]) this.add(job);
  }

  private add(job: Job): void {
    if (this.isClosed) job.reject(new RpcError(Code.UNAVAILABLE, 'this learner is stopping'));
    else this.running.push(job);
    this.schedule();
  }

  private schedule(): void {
    if (this.scheduled || this.running.length === 0) return;
    this.scheduled = true;
    this.host.after(0, () => {
      this.scheduled = false;
      this.runSlice(this.running.shift() as Job);
      for (; this.long < MAX_LONG && this.waiting.length > 0; this.long++) {
        this.running.push(this.waiting.shift() as Job);
      }
      this.schedule();
    });
  }

  private runSlice(job: Job): void {
    const { work } = job;
    const wasLong = job.slicesLeft < 0;
    const becomesLong = job.slicesLeft-- === 0;
    try {
      if (job.isAbandoned?.()) work.throw(new RpcError(Code.CANCELLED, 'nobody waits for this read any more'));
      if (becomesLong && this.waiting.length >= MAX_WAITING) work.throw(tooManyReads());
      this.pace.begin();
      const step = becomesLong ? undefined : work.next();
      if (!step?.done) {
        (becomesLong ? this.waiting : this.running).push(job);
        return;
      }
      job.resolve(step.value as never);
    } catch (error) {
      job.reject(error);
    }
    if (wasLong) this.long--;
  }
}

function tooManyReads(): RpcError {
  const message = 'the learner is overloaded: too many long reads are waiting; slow down and try again';
  return new RpcError(Code.RESOURCE_EXHAUSTED, message);
}
