import { createHash } from 'node:crypto';
import { etcdError } from '../../../../lib/public/errors.js';
import { MAX_LEASE_TTL_SECONDS, MIN_LEASE_TTL_SECONDS } from '../../../../lib/public/limits.js';
import type { WireReader } from '../../../../lib/public/wire-reader.js';
import type { Work } from '../../core/work.js';
import type { Applying, CommandRules } from '../commands/command.js';
import { readFirstField } from '../keys/requests.js';
import { deleteAttached } from './attached.js';
import type { Lease } from './leases.js';

export const LEASE_COMMANDS = {
  lease_grant: { level: 1, run: grantLease, whenFull: () => etcdError('noSpace') },
  lease_revoke: { level: 1, run: revokeLease },
  lease_renew: { level: 1, run: renewLease },
  expire_lease: { level: 1, run: expireLease },
  lease_times: { level: 1, run: (request, { contents }) => contents.leases.overhear(request.rest()) },
} satisfies CommandRules;

function grantLease(request: WireReader, { contents, slot, seed, keysFull, out }: Applying): void {
  const [ttl, wanted] = readTwoFields(request);
  if (keysFull) throw etcdError('noSpace');
  if (ttl > MAX_LEASE_TTL_SECONDS) throw etcdError('leaseTtlTooLarge');
  if (contents.leases.get(wanted) !== undefined) throw etcdError('leaseExists');
  let id = wanted;
  // Every learner has to choose the same id, and a restored cluster should not repeat those of its forerunner.
  for (let attempt = 0; id === 0n || contents.leases.get(id) !== undefined; attempt++) {
    id = createHash('sha256').update(`${slot}/${seed}/${attempt}`).digest().readBigUInt64BE() >> 1n;
  }
  const ttlSeconds = Math.max(Number(ttl), MIN_LEASE_TTL_SECONDS);
  contents.leases.grant(id, ttlSeconds, slot);
  out.header(contents.keys.revision).bigint(2, id).uint(3, ttlSeconds);
}

/** A lease that is gone is no error: the answer has no time to live. */
function renewLease(request: WireReader, { contents, slot, out }: Applying): void {
  const id = readFirstField(request);
  const lease = contents.leases.get(id);
  if (lease !== undefined) contents.leases.renew(lease, slot);
  out.header(contents.keys.revision).bigint(2, id);
  out.uint(3, lease?.ttlSeconds ?? 0);
}

function* revokeLease(request: WireReader, applying: Applying): Work {
  const lease = applying.contents.leases.get(readFirstField(request));
  if (lease === undefined) throw etcdError('leaseNotFound');
  yield* end(applying, lease);
  applying.out.header(applying.revision);
}

function* expireLease(request: WireReader, applying: Applying): Work {
  const [id, renewedSlot] = readTwoFields(request);
  const lease = applying.contents.leases.get(id);
  if (lease !== undefined && lease.renewedSlot <= renewedSlot) yield* end(applying, lease);
}

function* end({ contents: { keys, leases }, pace }: Applying, lease: Lease): Work {
  yield* deleteAttached(keys, lease, pace);
  leases.remove(lease.id);
}

function readTwoFields(reader: WireReader): [bigint, bigint] {
  const values: [bigint, bigint] = [0n, 0n];
  while (reader.next()) {
    if (reader.field <= 2) values[reader.field - 1] = reader.bigint();
    else reader.skip();
  }
  return values;
}
