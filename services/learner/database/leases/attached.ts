import { type Pace, unitsFor, type Work } from '../../core/work.js';
import type { KeySpace } from '../keys/key-space.js';
import { Ranking } from '../keys/ranking.js';
import type { Version } from '../keys/version.js';
import type { Lease } from './leases.js';

/** Sorting more than so many keys in one go takes too long. */
const MAX_SORTED_KEYS = 4096;
/** Going through the whole store is quicker than sorting, for a lease with one in so many of its keys. */
const SCANNED_SHARE = 8;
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

/** In order. Every write waits behind this, so its cost must not grow with the keys of others. */
export function* deleteAttached(keys: KeySpace, lease: Lease, pace: Pace): Work {
  const { size } = lease.keys;
  if (size <= MAX_SORTED_KEYS || size * SCANNED_SHARE >= keys.size) {
    return yield* visitAttached(keys, lease, pace, (version) => keys.delete(version));
  }
  const ranking = new Ranking<string>(
    {
      keyOf: (id) => keys.versions.get(id).key,
      compare: (a, b) => (a < b ? -1 : 1),
      unitsOf: ({ length }) => unitsFor(length),
    },
    pace,
  );
  for (const key of lease.keys) if (ranking.add((keys.get(key) as Version).id)) yield* ranking.settle();
  for (const id of yield* ranking.result()) if (pace.spend(keys.delete(keys.versions.get(id)))) yield;
}
