import { DEFAULT_REQUEST_BYTES } from '../../../../lib/public/limits.js';
import type { Pace, Work } from '../../core/work.js';
import type { KeySpace } from '../keys/key-space.js';
import { type Version, versionAt } from '../keys/version.js';
import { changesIn, type Stretch } from './changes.js';
import type { Watcher } from './watcher.js';

/** A response takes further revisions up to this size, and up to this many events. */
const RESPONSE_BYTES = 256 * 1024;
export const RESPONSE_EVENTS = 1024;
const FRAGMENT_BYTES = DEFAULT_REQUEST_BYTES;

/** What one response holds: whole revisions, or a fragment of one. */
export interface Batch extends Stretch {
  /** Its changes, unless they are too many to keep. */
  changes: Version[] | undefined;
  /** Of its events, encoded. */
  bytes: number;
  /** The last revision that it covers. */
  through: number;
  /** More of that revision follows. */
  isFragment: boolean;
}

/** The history as one watcher reads it, over any number of turns. */
export class Reading {
  /** Versions from before this revision are not shown. */
  private readonly oldest: number;
  private readonly held: number;

  constructor(
    readonly keys: KeySpace,
    readonly watcher: Watcher,
  ) {
    const { intactFrom } = keys.history;
    this.oldest = watcher.oldestRevision(intactFrom);
    this.held = Math.max(watcher.next - 1, intactFrom);
  }

  /** Keeps a compaction from freeing what it reads, within limits: so ask `isGood` after each wait. */
  hold(): () => void {
    return this.keys.hold(this.held);
  }

  isGood(keys: KeySpace): boolean {
    return keys === this.keys && keys.history.intactFrom <= this.held;
  }

  /** The positions of these revisions. */
  stretch(first: number, last: number): Stretch {
    const { history } = this.keys;
    return { from: history.positionOf(first), to: history.positionOf(last + 1) };
  }

  *changes(stretch: Stretch, pace: Pace): Generator<Version | undefined, void, void> {
    for (const change of changesIn(this.keys, this.watcher, stretch, pace)) {
      if (change === undefined || this.watcher.wants(change)) yield change;
    }
  }

  /** As in etcd, a creation has none, even if the key was there until the same revision deleted it. */
  previousOf(change: Version): Version | undefined {
    const revision = change.modRevision;
    if (!this.watcher.wantsPrevious || change.createRevision === revision) return undefined;
    return revision > this.oldest ? versionAt(change, revision - 1) : undefined;
  }

  /** The first batch of a stretch that ends with the revision `last`. */
  *measure(stretch: Stretch, last: number, pace: Pace): Work<Batch> {
    const { history } = this.keys;
    const { from } = stretch;
    const changes: Version[] = [];
    let [count, bytes, revision] = [0, 0, 0];
    /** The batch without the revision that is being measured. */
    let whole = { count, bytes, to: from };
    const upTo = (to: number, through: number, isFragment = false): Batch => {
      const kept = count <= RESPONSE_EVENTS ? changes.slice(0, count) : undefined;
      return { from, to, changes: kept, bytes, through, isFragment };
    };
    for (const change of this.changes(stretch, pace)) {
      if (change === undefined) {
        yield;
        continue;
      }
      if (change.modRevision !== revision) whole = { count, bytes, to: history.placeOf(change) };
      revision = change.modRevision;
      const more = bytes + fieldBytes(eventBytes(change, this.previousOf(change)));
      if (whole.count > 0 && (more > RESPONSE_BYTES || count >= RESPONSE_EVENTS)) {
        ({ count, bytes } = whole);
        return upTo(whole.to, revision - 1);
      }
      if (this.watcher.wantsFragments && count > 0 && more > FRAGMENT_BYTES) {
        return upTo(history.placeOf(change), revision, true);
      }
      if (count++ < RESPONSE_EVENTS) changes.push(change);
      bytes = more;
    }
    return upTo(stretch.to, last);
  }
}

/** The length of an encoded `Event`. */
export function eventBytes(change: Version, previous: Version | undefined): number {
  return (change.deleted ? 2 : 0) + fieldBytes(change.size) + (previous === undefined ? 0 : fieldBytes(previous.size));
}

/** With its tag and its length. */
function fieldBytes(size: number): number {
  return 1 + Math.ceil((32 - Math.clz32(size | 1)) / 7) + size;
}
