import { hasCode, SynodError } from './errors.js';
import type { KeyValue, RangeOptions, RangeResult } from './kv.js';
import type { CallOptions } from './options.js';
import type { Store } from './store.js';

// Locks and elections follow etcd's recipe, so `etcdctl lock` and `etcdctl elect` contend with them. Each contender
// puts the key `<name>/<its lease id in hex>`, and the key with the lowest create revision holds the lock.
//
// That recipe waits for every key under `<name>/`. Here the keys of other locks, such as `<name>/a/<lease id>`, and
// plain data are passed over. No client puts such a key to contend for `<name>`, so no exclusion is lost.

const PAGE_KEYS = 1000;
const SLASH = 0x2f;
/** A holder whose key was put again without its lease still holds the lock. */
const LIKE_A_LEASE_ID = /^-?[\da-f]{12,16}$/;

/** Which contender is wanted: the oldest, or with `descending` the newest. */
export type Query = Pick<RangeOptions, 'descending' | 'maxCreateRevision' | 'keysOnly'>;

export function prefixOf(name: string): string {
  if (typeof name !== 'string' || name === '') throw new SynodError('invalid', 'a lock or an election needs a name');
  return `${name}/`;
}

/** Finds a contender as of one revision. `read` ranges over the whole prefix, which is nearly always enough. */
export async function findContender(
  store: Store,
  prefix: string,
  query: Query,
  read: (first: RangeOptions) => Promise<Pick<RangeResult, 'entries' | 'revision'>>,
  options: CallOptions,
): Promise<{ found: KeyValue | undefined; revision: number }> {
  for (;;) {
    const { entries, revision } = await read({ ...query, sortBy: 'createRevision', limit: 1 });
    const [first] = entries;
    if (first === undefined || contends(first, prefix)) return { found: first, revision };
    try {
      const then = { ...options, revision };
      const all = await contenders(store, prefix, { ...then, maxCreateRevision: query.maxCreateRevision });
      const found = all.sort((a, b) => a.createRevision - b.createRevision).at(query.descending ? -1 : 0);
      return { found: found && !query.keysOnly ? await store.get(found.key, then) : found, revision };
    } catch (error) {
      if (!hasCode(error, 'compacted')) throw error;
    }
  }
}

/** In the order of their keys. However many keys lie under one longer name, they cost at most one page. */
async function contenders(store: Store, prefix: string, options: RangeOptions & CallOptions): Promise<KeyValue[]> {
  const all: KeyValue[] = [];
  const start = Buffer.from(prefix);
  const to = after(start);
  for (let from: Buffer = start; ; ) {
    const { entries, more } = await store.range({ from, to }, { ...options, keysOnly: true, limit: PAGE_KEYS });
    all.push(...entries.filter((entry) => contends(entry, prefix)));
    const last = entries.at(-1)?.key;
    if (!more || last === undefined) return all;
    const slash = last.indexOf(SLASH, start.length);
    from = slash < 0 ? Buffer.concat([last, Buffer.of(0)]) : after(last.subarray(0, slash + 1));
  }
}

/** The first key past all those with a prefix that ends in a slash. */
function after(prefix: Buffer): Buffer {
  return Buffer.concat([prefix.subarray(0, -1), Buffer.of(SLASH + 1)]);
}

function contends({ key, lease }: KeyValue, prefix: string): boolean {
  const rest = key.subarray(Buffer.byteLength(prefix));
  return !rest.includes(SLASH) && (lease !== 0n || LIKE_A_LEASE_ID.test(rest.toString()));
}
