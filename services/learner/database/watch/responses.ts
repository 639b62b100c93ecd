import { WireWriter } from '../../../../lib/public/wire-writer.js';
import { Pace } from '../../core/work.js';
import type { KeySpace } from '../keys/key-space.js';
import type { Version } from '../keys/version.js';
import { type Batch, eventBytes, RESPONSE_EVENTS, type Reading } from './batch.js';

/** A clock that stands still, for slices that are counted. */
const NO_CLOCK = { now: (): number => 0 };

/** Stands for every watch of a stream in a progress notice, and for none in a refusal. */
export const NO_WATCH = -1n;

/** Starts a response with its header, which names the learner. */
export interface Headers {
  begin(revision: number, expectedBytes: number): WireWriter;
}

/** Encodes the kinds of `WatchResponse`. */
export class WatchResponses {
  constructor(private readonly headers: Headers) {}

  progress(revision: number, id: bigint): Buffer {
    return this.begin(revision, id).view();
  }

  created(revision: number, id: bigint, compactedAt = 0): Buffer {
    return this.begin(revision, id).bool(3, true).uint(5, compactedAt).view();
  }

  refused(revision: number, reason: string): Buffer {
    return this.begin(revision, NO_WATCH).bool(3, true).bool(4, true).latin1(6, reason).view();
  }

  canceled(revision: number, id: bigint, reason = ''): Buffer {
    const out = this.begin(revision, id).bool(4, true);
    return (reason === '' ? out : out.latin1(6, reason)).view();
  }

  compacted(revision: number, id: bigint, compactedAt: number): Buffer {
    return this.begin(revision, id).bool(4, true).bigint(5, BigInt(compactedAt)).view();
  }

  /** The header has the revision that the watch has reached and not the store's, because some clients resume from it. */
  beginEvents({ watcher }: Reading, { through, isFragment }: Batch, expectedBytes: number): WireWriter {
    return this.begin(through, watcher.id, expectedBytes).bool(7, isFragment);
  }

  private begin(revision: number, id: bigint, expectedBytes = 0): WireWriter {
    return this.headers.begin(revision, expectedBytes).bigint(2, id);
  }
}

/**
 * Adds a batch's events to `start`, and gives the whole in pieces of `pieceBytes`. A piece is shorter, or empty, if it
 * took a slice of work. Between pieces nothing is kept of a value, however large.
 */
export function* eventPieces(start: WireWriter, reading: Reading, batch: Batch, pieceBytes: number): Generator<Buffer> {
  let out = start;
  const piece = (): Buffer => {
    const full = out.view();
    out = new WireWriter();
    return full;
  };
  const pace = new Pace(NO_CLOCK, 1, RESPONSE_EVENTS);
  for (const change of batch.changes ?? reading.changes(batch, pace)) {
    if (change === undefined) {
      yield piece();
      pace.begin();
      continue;
    }
    const previous = reading.previousOf(change);
    out.announce(11, eventBytes(change, previous)).bool(1, change.deleted);
    for (const version of previous === undefined ? [change] : [change, previous]) {
      out.announce(version === change ? 2 : 3, version.size);
      for (let at = 0; at < version.size; at = copy(reading.keys, version, at, out, pieceBytes)) {
        if (out.length >= pieceBytes) yield piece();
      }
    }
  }
  yield out.view();
}

/** Fills `out` up to `untilBytes` from a version's bytes at `from`. Returns how far it got. */
function copy(keys: KeySpace, version: Version, from: number, out: WireWriter, untilBytes: number): number {
  const to = Math.min(version.size, from + untilBytes - out.length);
  out.rawPart(keys.keyValue(version), from, to);
  return to;
}
