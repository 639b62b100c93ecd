import { DEFAULT_REQUEST_BYTES } from '../../../../lib/public/limits.js';
import type { WireWriter } from '../../../../lib/public/wire-writer.js';
import type { KeySpace } from '../keys/key-space.js';
import type { EventBatch, WatchEvent, Watcher } from './watcher.js';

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

  /**
   * One response, or its fragments. The header has the revision that the watch has reached and not the store's,
   * because some clients resume from it.
   */
  events(keys: KeySpace, { id, wantsFragments }: Watcher, { events, bytes, through }: EventBatch): Buffer[] {
    const pieces = wantsFragments ? fragments(events) : [events];
    return pieces.map((piece, index) => {
      const size = pieces.length === 1 ? bytes : piece.reduce((sum, event) => sum + event.bytes, 0);
      const out = this.begin(through, id, size).bool(7, index < pieces.length - 1);
      for (const { change, previous } of piece) {
        const event = out.open(11);
        out.bool(1, change.deleted).bytes(2, keys.keyValue(change));
        if (previous !== undefined) out.bytes(3, keys.keyValue(previous));
        out.close(event);
      }
      return out.view();
    });
  }

  private begin(revision: number, id: bigint, expectedBytes = 0): WireWriter {
    return this.headers.begin(revision, expectedBytes).bigint(2, id);
  }
}

function fragments(events: WatchEvent[]): WatchEvent[][] {
  const pieces: WatchEvent[][] = [];
  let bytes = Number.POSITIVE_INFINITY;
  for (const event of events) {
    if (bytes + event.bytes > DEFAULT_REQUEST_BYTES) {
      pieces.push([]);
      bytes = 0;
    }
    pieces.at(-1)?.push(event);
    bytes += event.bytes;
  }
  return pieces;
}
