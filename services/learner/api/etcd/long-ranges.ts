import { setImmediate as nextTurn } from 'node:timers/promises';
import { MAX_READ_RESULT_BYTES } from '../../../../lib/public/limits.js';
import type { Contents } from '../../database/contents.js';
import { isFiltered, writeFound } from '../../database/keys/range.js';
import { type RangeRequest, SORT_ORDER, SORT_TARGET } from '../../database/keys/requests.js';
import type { Version } from '../../database/keys/version.js';
import type { ClientContext } from '../port/context.js';
import type { Call } from '../port/router.js';
import type { Headers } from './header.js';

/** So many keys take a fraction of a millisecond. */
const KEYS_PER_TURN = 1000;
/** No less than a key-value's tag and length, and without its value its numbers too. */
const OVERHEAD_BYTES = { whole: 5, keysOnly: 56 };
/** Appended to an encoded `RangeRequest`, this sets `count_only`. */
const COUNT_ONLY = Buffer.from([9 << 3, 1]);

/** Reads long ranges in key order a slice at a time, so that a listing does not hold up writes. */
export class LongRanges {
  /** They take turns, so that only one list of versions is in memory. */
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly context: ClientContext,
    private readonly headers: Headers,
  ) {}

  /** A guess from before the read's barrier. Either way of reading gives the same answer. */
  suits(range: RangeRequest): boolean {
    if (range.rangeEnd === '' || range.countOnly || limitOf(range) <= KEYS_PER_TURN || isFiltered(range)) return false;
    if (range.sortTarget !== SORT_TARGET.key || range.sortOrder === SORT_ORDER.descend) return false;
    const { keys } = this.context.database.contents;
    return keys.index.count(range, keys.revision) > KEYS_PER_TURN;
  }

  /** The whole response. Nothing if it is too large, or its revision was freed meanwhile: then read it in one go. */
  async read(request: Buffer, range: RangeRequest, call: Call): Promise<Buffer | undefined> {
    const { commands, database } = this.context;
    // The barrier and the checks of any other read.
    await commands.read('range', Buffer.concat([request, COUNT_ONLY]), range.serializable, call);
    const { contents } = database;
    const { revision } = contents.keys;
    const response = this.last.then(() => this.slice(contents, range, revision, call));
    this.last = response.then(
      () => undefined,
      () => undefined,
    );
    return response;
  }

  private async slice(contents: Contents, range: RangeRequest, now: number, call: Call): Promise<Buffer | undefined> {
    const { keys } = contents;
    const revision = range.revision > 0 ? range.revision : now;
    const isStillThere = async (): Promise<boolean> => {
      await nextTurn();
      return !contents.retired && keys.history.intactFrom <= revision;
    };
    if (!(await isStillThere())) return undefined;
    const count = keys.index.count(range, revision);
    const wanted = Math.min(count, limitOf(range));
    const found: Version[] = [];
    let bytes = 0;
    while (found.length < wanted) {
      const before = found.at(-1);
      const until = Math.min(wanted, found.length + KEYS_PER_TURN);
      const rest = { key: before === undefined ? range.key : `${before.key}\0`, rangeEnd: range.rangeEnd };
      keys.index.scan(rest, revision, false, (version) => {
        bytes += range.keysOnly ? version.key.length + OVERHEAD_BYTES.keysOnly : version.size + OVERHEAD_BYTES.whole;
        return found.push(version) < until;
      });
      if (bytes > MAX_READ_RESULT_BYTES || !(await isStillThere())) return undefined;
    }

    const release = this.context.admission.reply(call.connection, bytes);
    if (release !== undefined) call.afterReply(release);
    const out = this.headers.begin(now, bytes);
    for (let from = 0; from < found.length; from += KEYS_PER_TURN) {
      for (const version of found.slice(from, from + KEYS_PER_TURN)) writeFound(keys, version, range.keysOnly, out);
      if (!(await isStillThere())) return undefined;
    }
    return out
      .bool(3, count > wanted)
      .uint(4, count)
      .view();
  }
}

function limitOf({ limit }: RangeRequest): number {
  return limit > 0 ? limit : Number.POSITIVE_INFINITY;
}
