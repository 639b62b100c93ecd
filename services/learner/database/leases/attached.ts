import { type Pace, unitsFor, type Work } from '../../core/work.js';
import type { KeySpace } from '../keys/key-space.js';
import type { Version } from '../keys/version.js';
import type { Lease } from './leases.js';

/** Sorting more than so many keys in one go takes too long. */
const MAX_SORTED_KEYS = 4096;
const ALL_KEYS = { key: '', rangeEnd: '\0' };

/** Visits the keys that a lease has now, in order. `visit` returns the units of work that it took. */
export function* visitAttached(keys: KeySpace, lease: Lease, pace: Pace, visit: (version: Version) => number): Work {
  const { revision } = keys;
  // A write in progress has already changed the lease's own set.
  if (lease.keys.size <= MAX_SORTED_KEYS && !keys.isWriting) {
    for (const key of [...lease.keys].sort()) {
      if (pace.spend(unitsFor(key.length) + visit(keys.index.get(key, revision) as Version))) yield;
    }
    return;
  }
  for (const version of keys.index.scan(ALL_KEYS, revision)) {
    if (pace.spend(version?.lease === lease.id ? visit(version) : 1)) yield;
  }
}
