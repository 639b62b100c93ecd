import type { Client } from '../../client/client.js';
import type { LockContender, LockInfo, Tenure } from '../../client/inspection.js';
import { formatDuration, formatTable, note, print } from '../output.js';
import { cell, describeOrigin, printListing } from './format.js';
import { noteUnheard, type SurveyFlags, survey } from './learners.js';

const MORE = 'There are more: give a longer prefix, or raise --limit.';

export async function listLocks(client: Client, prefix: string, flags: SurveyFlags): Promise<void> {
  const found = await survey(client, flags, (each) => each.locks(prefix, { limit: flags.limit, stale: flags.stale }));
  const contendersOf = ({ holder, waiters }: LockInfo): LockContender[] => [holder, ...waiters];
  // A waiter's time at one learner must not pass for the time that it has held the lock at another.
  const places = found.answers.map(({ locks }) => {
    const named = locks.flatMap((lock) =>
      contendersOf(lock).map((each, place) => [`${each.lease} ${each.revision} ${place === 0}`, each] as const),
    );
    return new Map(named);
  });
  combine(places);
  const [{ locks, more }] = found.answers;
  const rows = locks.flatMap((lock) => [
    ...contendersOf(lock).map((each, place) => [
      cell(lock.name),
      place === 0 ? 'holds' : 'waits',
      ageOf(each),
      each.revision,
      ...holderOf(each),
      cell(each.value.length > 0 ? each.value : (each.renewedBy?.agent ?? '')),
    ]),
    ...(lock.waiting > lock.waiters.length ? [[cell(lock.name), `${lock.waiting - lock.waiters.length} more`]] : []),
  ]);
  if (flags.json) printListing({ locks, more, unheard: found.unheard });
  else print(formatTable([['LOCK', 'STATE', 'FOR', 'TOKEN', 'LEASE', 'CONNECTION', 'WHO'], ...rows]));
  if (more) note(MORE);
  if (locks.flatMap(contendersOf).some((each) => !each.renewedBy && each.value.length === 0)) noteUnheard(found, flags);
}

export async function listLeases(client: Client, prefix: string, flags: SurveyFlags): Promise<void> {
  const found = await survey(client, flags, (each) => each.leases(prefix, { limit: flags.limit, stale: flags.stale }));
  combine(found.answers.map(({ leases }) => new Map(leases.map((each) => [each.lease, each]))));
  const [{ leases, more }] = found.answers;
  const rows = leases.map((each) => {
    const [id, connection] = holderOf(each);
    const unlisted = each.keyCount - each.keys.length;
    const keys = [...each.keys.map(cell), ...(unlisted > 0 ? [`and ${unlisted} more`] : [])].join(' ');
    const times = [ageOf(each), formatDuration(each.ttlSeconds * 1000), formatDuration(each.remainingMs)];
    return [id, ...times, connection, cell(each.renewedBy?.agent ?? ''), keys || '-'];
  });
  if (flags.json) printListing({ leases, more, unheard: found.unheard });
  else print(formatTable([['LEASE', 'AGE', 'TTL', 'LEFT', 'CONNECTION', 'CLIENT', 'KEYS'], ...rows]));
  if (more) note(MORE);
  if (leases.some(({ renewedBy }) => !renewedBy)) noteUnheard(found, flags);
}

/** Adds to the first learner's answer what the others know better: who renewed last, and what came before its start. */
function combine([first, ...others]: Map<string, Tenure>[]): void {
  for (const [id, known] of first ?? []) {
    for (const { renewedBy, forMs, atLeast } of others.flatMap((other) => other.get(id) ?? [])) {
      if (renewedBy && renewedBy.agoMs < (known.renewedBy?.agoMs ?? Infinity)) known.renewedBy = renewedBy;
      if (known.atLeast && (!atLeast || forMs > known.forMs)) Object.assign(known, { forMs, atLeast });
    }
  }
}

function ageOf({ forMs, atLeast }: Tenure): string {
  return `${atLeast ? 'at least ' : ''}${formatDuration(forMs)}`;
}

/** The lease's id as in a lock's key and in etcdctl, and who renews it. */
function holderOf({ lease, renewedBy }: Tenure): [string, string] {
  return [BigInt(lease).toString(16), renewedBy ? describeOrigin(renewedBy) : '-'];
}
