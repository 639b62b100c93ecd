import type { Work } from '../../core/work.js';
import type { Applying } from '../commands/command.js';
import type { Lease } from '../leases/leases.js';
import { keysUnder } from './listing.js';

const SAMPLE_KEYS = 3;

/** Up to `limit` leases, with a few keys of each. With a prefix: those that have a key under it, and such keys. */
export function* findLeases(
  { contents: { keys, leases }, revision, pace }: Applying,
  prefix: string,
  limit: number,
): Work<{ found: { lease: Lease; keys: string[] }[]; more: boolean }> {
  const found = new Map<bigint, { lease: Lease; keys: string[] }>();
  let more = false;
  /** Returns whether the lease has room for another key. */
  const add = (lease: Lease, key?: string): boolean => {
    if (!found.has(lease.id) && found.size < limit) found.set(lease.id, { lease, keys: [] });
    const sample = found.get(lease.id)?.keys;
    more ||= sample === undefined;
    if (sample === undefined || sample.length >= SAMPLE_KEYS) return false;
    if (key !== undefined) sample.push(key);
    return true;
  };
  if (prefix === '') {
    for (const lease of leases.values()) {
      if (!add(lease)) break;
      for (const key of lease.keys) if (!add(lease, key)) break;
    }
  } else {
    for (const version of keys.index.scan(keysUnder(prefix), revision)) {
      const lease = version && leases.get(version.lease);
      if (version && lease) add(lease, version.key);
      if (more) break;
      if (pace.spend(1)) yield;
    }
  }
  return { found: [...found.values()], more };
}
