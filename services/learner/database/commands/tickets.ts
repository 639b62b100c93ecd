import { WireReader } from '../../../../lib/public/wire-reader.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import type { Hold } from '../contents.js';
import type { ResultWriter } from './result-writer.js';

/** No `Result` has this field. A ticket never leaves its learner. */
const TICKET_FIELD = 1023;
const TICKET_TAG = new WireWriter().uint(TICKET_FIELD, 1).finish();

/** A result with gaps, and what keeps the versions for them. */
export interface Unfilled {
  out: ResultWriter;
  hold: Hold;
}

/** The long results of writes. The log carries a ticket back to the caller, who reads the result with it. */
export class Tickets {
  private readonly issued = new Map<number, Unfilled>();
  last = 0;

  get size(): number {
    return this.issued.size;
  }

  issue(result: Unfilled): Buffer {
    this.issued.set(++this.last, result);
    return new WireWriter(16).uint(TICKET_FIELD, this.last).view();
  }

  /** Nothing if this is an ordinary result. */
  redeem(result: Buffer): Unfilled | undefined {
    if (result[0] !== TICKET_TAG[0] || result[1] !== TICKET_TAG[1]) return undefined;
    const reader = new WireReader(result);
    reader.next();
    const number = reader.int();
    const found = this.issued.get(number);
    if (found === undefined) throw new Error('the ticket for a long result has expired');
    this.issued.delete(number);
    return found;
  }

  /** For those whose caller is at another learner, or has given up. */
  expire(through: number): void {
    for (const [number, { hold }] of this.issued) {
      if (number > through) return;
      hold.release();
      this.issued.delete(number);
    }
  }
}
