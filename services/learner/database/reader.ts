import { Code, RpcError } from '../../../lib/runtime/rpc-error.js';
import type { Pace, Work } from '../core/work.js';
import type { Applying, CommandRule } from './commands/command.js';
import { ResultWriter } from './commands/result-writer.js';
import type { Unfilled } from './commands/tickets.js';
import type { Hold } from './contents.js';

/** Writes a message about the state as it is when this is called. */
export type Read = (applying: Applying) => ReturnType<CommandRule['run']>;

/** Reads outside the log. A read that pauses goes on at the revision at which it began. */
export class Reader {
  /** Nearly every read ends at once, and leaves it for the next. */
  private spare: ResultWriter | undefined;

  *read(state: Applying, read: Read, pace: Pace, maxBytes: number): Work<Buffer | Unfilled> {
    const { contents, control, slot, level } = state;
    const { revision } = contents.keys;
    const out = this.spare ?? new ResultWriter(4096);
    this.spare = undefined;
    out.begin(maxBytes, 'encoded');
    let hold: Hold | undefined;
    try {
      const work = read({
        contents,
        control,
        slot,
        level,
        revision,
        pace,
        out,
        seed: 0,
        keysFull: true,
        logsFull: true,
        emptyContents: refuse,
      });
      while (work && !work.next().done) {
        hold ??= contents.hold();
        yield;
        hold.check();
      }
      if (out.absentBytes === 0) {
        this.spare = out;
        return out.take();
      }
      const unfilled = { out, hold: hold ?? contents.hold() };
      hold = undefined;
      return unfilled;
    } finally {
      hold?.release();
    }
  }

  /** The same, with all of the message in one buffer. */
  *readWhole(state: Applying, read: Read, pace: Pace, maxBytes: number): Work<Buffer> {
    const found = yield* this.read(state, read, pace, maxBytes);
    if (Buffer.isBuffer(found)) return found;
    try {
      for (const _ of found.out.fill(pace)) {
        yield;
        found.hold.check();
      }
      return found.out.view();
    } finally {
      found.hold.release();
    }
  }
}

function refuse(): never {
  throw new RpcError(Code.INTERNAL, 'a read cannot change the contents');
}
