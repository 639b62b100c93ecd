import type { Work } from '../../core/work.js';
import type { Applying } from '../commands/command.js';
import { visitAttached } from './attached.js';

// The reads of etcd's Lease service. Each writes the fields of its response.

export function* describeLease(
  { contents, revision, out, pace }: Applying,
  request: { id: bigint; withKeys: boolean; remainingMs: number },
): Work {
  const { keys, leases } = contents;
  const lease = leases.get(request.id);
  out.header(revision).bigint(2, request.id);
  if (lease === undefined) out.bigint(3, -1n);
  else out.uint(3, Math.floor(request.remainingMs / 1000)).uint(4, lease.ttlSeconds);
  if (lease && request.withKeys) yield* visitAttached(keys, lease, pace, (each) => out.version(5, keys, each, 'key'));
}

export function* listLeases({ contents, revision, out, pace }: Applying): Work {
  out.header(revision);
  for (const { id } of [...contents.leases.values()]) {
    const mark = out.open(2);
    out.bigint(1, id).close(mark);
    if (pace.spend(1)) yield;
  }
}
