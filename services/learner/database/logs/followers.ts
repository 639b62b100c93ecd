import { HISTORY_LOST, historyLostError } from '../../../../lib/public/errors.js';
import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { Code, RpcError } from '../../../../lib/runtime/rpc-error.js';
import { restoringError } from '../control/control.js';
import type { View } from '../view.js';
import { writeEntries } from './commands.js';
import type { NamedLog } from './named-log.js';

/** What a follower is sent at a time when there is no room for more. */
const SMALL_BYTES = 16 * 1024;
/** More than the fields that follow a page's entries take. */
const TAIL_BYTES = 256;

/** An encoded `FollowResponse`, and the offset after its last entry. */
export interface LogPage {
  response: Buffer;
  end: number;
}

/** Each follower reads the log for itself, one page at a time, so a slow one holds no queue. */
export class Follower {
  private seen: NamedLog | undefined;
  private hasBegun = false;
  private readonly resumedAtStart: number;

  constructor(
    private readonly view: View,
    readonly name: string,
    /** Undefined for wherever the log begins. */
    private offset: number | undefined,
    /** For the first page. */
    private readonly clusterId: string,
  ) {
    this.resumedAtStart = view.contents.keys.gaps.resumed;
  }

  /** Nothing while it has had all there is. The first page comes even if it is empty. */
  read(pageBytes?: number): LogPage | undefined {
    const { view, name, seen, offset } = this;
    if (view.restoring) throw restoringError();
    if (view.contents.keys.gaps.resumed !== this.resumedAtStart) {
      // At the very start it has seen nothing, and only has to learn the cluster's id again.
      throw offset ? lostOffsetError(name, offset) : new RpcError(Code.UNAVAILABLE, `${HISTORY_LOST}: connect again`);
    }
    const log = view.contents.logs.get(name);
    const next = log?.record.next ?? 0;
    // After a snapshot the log is another object, and only a shorter one gives a deletion away.
    if (seen !== undefined && (seen.record.deleted || next < seen.record.next)) {
      throw new RpcError(Code.NOT_FOUND, `log ${JSON.stringify(name)} was deleted`);
    }
    this.seen = log;
    if (this.hasBegun && (offset ?? 0) >= next) return undefined;
    const out = new WireWriter();
    const { end } = writeEntries(name, log, offset, 0, out, pageBytes);
    if (!this.hasBegun) out.latin1(5, this.clusterId);
    return { response: out.view(), end };
  }

  /** Like `read`, but it holds little memory: a short page, whose last entry is read again for each of its pieces. */
  readSparingly(): { response: { bytes: number; pieces: Iterable<Buffer> }; end: number } | undefined {
    const page = this.read(SMALL_BYTES);
    if (page === undefined) return undefined;
    const { end } = page;
    const bytes = page.response.length;
    const tail = Buffer.from(page.response.subarray(-TAIL_BYTES));
    const from = this.offset ?? this.seen?.record.first ?? 0;
    const { contents } = this.view;
    const pieceAt = (at: number): Buffer => {
      if (this.view.contents !== contents || this.seen?.record.deleted)
        throw new RpcError(Code.UNAVAILABLE, 'the log is gone');
      const out = new WireWriter();
      writeEntries(this.name, this.seen, from, end - from, out);
      return Buffer.from(out.view(at, Math.min(at + SMALL_BYTES, bytes - tail.length)));
    };
    function* pieces(): Generator<Buffer> {
      for (let at = 0; at < bytes - tail.length; at += SMALL_BYTES) yield pieceAt(at);
      yield tail;
    }
    return { response: { bytes, pieces: pieces() }, end };
  }

  advance({ end }: { end: number }): void {
    this.offset = end;
    this.hasBegun = true;
  }
}

export function lostOffsetError(name: string, offset: number): RpcError {
  return historyLostError(`offset ${offset} of log ${JSON.stringify(name)} may be from before that`);
}

/** Wakes the followers of the logs that change. */
export class Followers {
  private readonly waiting = new Map<string, Set<() => void>>();

  constructor(private readonly view: View) {
    view.on('logs', (names) => this.wake(names)).on('replaced', () => this.wake(this.waiting.keys()));
  }

  open(name: string, offset: number | undefined, clusterId = ''): Follower {
    return new Follower(this.view, name, offset, clusterId);
  }

  /** Calls `listener` on each change of the follower's log, inside the slot, until the returned function is called. */
  onChange({ name }: Follower, listener: () => void): () => void {
    const listeners = this.waiting.get(name) ?? new Set();
    this.waiting.set(name, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.waiting.delete(name);
    };
  }

  private wake(names: Iterable<string>): void {
    for (const name of names) for (const listener of this.waiting.get(name) ?? []) listener();
  }
}
