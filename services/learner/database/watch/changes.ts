import type { Pace } from '../../core/work.js';
import type { KeyRange } from '../keys/key-index.js';
import type { KeySpace } from '../keys/key-space.js';
import type { Version } from '../keys/version.js';
import { contains } from './range-index.js';

/** A scan may pass this many changes of other keys for each one that it finds, and as many before the first. */
const MISSES_PER_HIT = 16;
/** A search of the index costs about one change of the history for so many keys in its range. */
const KEYS_PER_MISS = 128;
/** A search gives up after this many versions. With so many of its own, a watcher does well enough by scanning. */
const MAX_SEARCHED = 4096;

/** The changes of the history from one position up to another. */
export interface Stretch {
  from: number;
  to: number;
}

/**
 * The changes to keys in `range`, in order, with `undefined` wherever a slice is over. It scans the history while that
 * pays, and otherwise looks the keys up in the index, so its cost follows what it finds.
 */
export function* changesIn(
  keys: KeySpace,
  range: KeyRange,
  { from, to }: Stretch,
  pace: Pace,
): Generator<Version | undefined, void, void> {
  const { history } = keys;
  let misses = 0;
  let patience = 0;
  for (let position = from; position < to; position++) {
    if (pace.spend(1)) yield undefined;
    const change = history.at(position);
    if (contains(range, change.key)) {
      misses = Math.max(0, misses - MISSES_PER_HIT);
      yield change;
      continue;
    }
    patience ||= MISSES_PER_HIT + keys.index.span(range) / KEYS_PER_MISS;
    if (++misses <= patience) continue;
    patience *= 2;
    const found = search(keys, range, { from: position, to }, pace);
    if (found === undefined) continue;
    for (const place of found) {
      if (pace.spend(1)) yield undefined;
      yield history.at(place);
    }
    return;
  }
}

/** Their positions, or nothing if there are too many. */
function search(keys: KeySpace, range: KeyRange, { from, to }: Stretch, pace: Pace): Float64Array | undefined {
  const { history, index, revision } = keys;
  const since = history.at(from).modRevision;
  const found: number[] = [];
  let searched = 0;
  index.changedSince(range, since, (head) => {
    for (let version: Version | undefined = head; version && version.modRevision >= since; version = version.older) {
      if (++searched > MAX_SEARCHED) return false;
      const place = version.modRevision > revision ? to : history.placeOf(version);
      if (place >= from && place < to) found.push(place);
    }
    return true;
  });
  pace.spend(searched + Math.ceil(index.span(range) / KEYS_PER_MISS));
  return searched > MAX_SEARCHED ? undefined : Float64Array.from(found).sort();
}
