import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { census, keyAt, preload, TXN_PUTS, VALUE } from '../etcd-api.js';
import { type Connection, next } from './connection.js';
import { pageThrough } from './paging.js';

const ALL = { key: Buffer.from('key/'), range_end: Buffer.from('key0') };
const LEASE = 7;
const WATCHERS = 2000;
const STUCK_WATCHERS = 150;
const FLOOD_VALUE_BYTES = 1_400_000;

/** What a case works with. All its connections go to one endpoint, and are closed after it. */
export interface Stage {
  endpoint: string;
  keys: number;
  connect(): Connection;
}

/** Gets ready, and gives the part that is timed. That fails unless the answer is right, and may give a remark. */
type Case = (stage: Stage) => Promise<() => Promise<string | undefined>>;

/** Cases that run in order on one new cluster. */
export interface Series {
  keys: number;
  load(stage: Stage): Promise<void>;
  cases: Record<string, Case>;
}

interface Watched {
  created: boolean;
  canceled: boolean;
  events: unknown[];
}

function check(holds: boolean, what: string): undefined {
  if (!holds) throw new Error(`wrong answer: ${what}`);
  return undefined;
}

function unary<Response>(method: string, request: object, isRight: (reply: Response, keys: number) => boolean): Case {
  return async ({ connect, keys }) =>
    async () =>
      check(isRight(await connect().call<Response>(method, request), keys), method);
}

const list: Case =
  async ({ connect, keys }) =>
  async () =>
    check((await connect().raw('KV/Range', ALL)).length > keys * VALUE.length, 'the list is short');

type Listed = { count: string; kvs: unknown[] };
const counts = (found: number) => (reply: Listed, keys: number) =>
  Number(reply.count) === keys && reply.kvs.length === found;
const deleteAll = unary<{ deleted: string }>('KV/DeleteRange', ALL, ({ deleted }, keys) => Number(deleted) === keys);
const loadKeys = ({ endpoint, keys }: Stage): Promise<void> => preload(endpoint, keys);

const snapshot: Case =
  async ({ connect, keys }) =>
  async () => {
    let bytes = 0;
    const stream = connect().stream<{ blob: Buffer }>('Maintenance/Snapshot');
    stream.end({});
    for await (const { blob } of stream) bytes += blob.length;
    return check(bytes > keys * VALUE.length, 'the snapshot is short');
  };

const compact: Case = async ({ connect, endpoint }) => {
  const { revision } = await census(endpoint);
  return async () => void (await connect().raw('KV/Compact', { revision, physical: true }));
};

async function loadOnLease({ connect, keys }: Stage): Promise<void> {
  const connection = connect();
  await connection.raw('Lease/LeaseGrant', { ID: LEASE, TTL: 3600 });
  let loaded = 0;
  const work = async (): Promise<void> => {
    while (loaded < keys) {
      const success = Array.from({ length: Math.min(TXN_PUTS, keys - loaded) }, () => ({
        request_put: { key: Buffer.from(keyAt(loaded++, keys)), value: VALUE, lease: LEASE },
      }));
      await connection.raw('KV/Txn', { success });
    }
  };
  await Promise.all(Array.from({ length: 8 }, work));
}

const revoke: Case =
  async ({ connect, endpoint }) =>
  async () => {
    await connect().raw('Lease/LeaseRevoke', { ID: LEASE });
    return check((await census(endpoint)).keys === 0, 'keys are left');
  };

/** Watchers of one key each, on one stream. */
function watchKeys({ connect, keys }: Stage, startRevision: number) {
  const stream = connect().stream<Watched>('Watch/Watch');
  // The last keys, which `preload` writes once each.
  for (let i = 1; i <= WATCHERS; i++) {
    stream.write({ create_request: { key: Buffer.from(keyAt(keys - i, keys)), start_revision: startRevision } });
  }
  return async (count: (response: Watched) => number): Promise<undefined> => {
    for (let seen = 0; seen < WATCHERS; ) {
      const response = await next(stream);
      check(!response.canceled, 'a watch was cancelled');
      seen += count(response);
    }
    return undefined;
  };
}

const catchUp: Case = async (stage) => () => watchKeys(stage, 1)(({ events }) => events.length);

const deleteWatched: Case = async (stage) => {
  const until = watchKeys(stage, 0);
  await until(({ created }) => Number(created));
  const deleting = await deleteAll(stage);
  return async () => void (await Promise.all([deleting(), until(({ events }) => events.length)]));
};

/** What is timed is the way of another client's event, while the large one cannot be delivered. */
const besideStuckWatchers: Case = async ({ connect }) => {
  const watch = async (key: Buffer) => {
    const stream = connect().stream<Watched>('Watch/Watch');
    stream.write({ create_request: { key } });
    await next(stream);
    return stream;
  };
  const [stuck, healthy] = [Buffer.from('stuck'), Buffer.from('healthy')];
  for (let i = 0; i < STUCK_WATCHERS; i++) await watch(stuck);
  const [stream, writer] = [await watch(healthy), connect()];
  // A client's library reads some messages ahead by itself. Small ones fill that room.
  for (let i = 0; i < 40; i++) await writer.raw('KV/Put', { key: stuck }).then(() => sleep(20));
  await writer.raw('KV/Put', { key: stuck, value: randomBytes(1_000_000) });
  await sleep(200);
  return async () => {
    await writer.raw('KV/Put', { key: healthy, value: randomBytes(20_000) });
    return check((await next(stream)).events.length === 1, 'the event is missing');
  };
};

const flood =
  (count: number): Case =>
  async ({ connect }) => {
    const [connection, value] = [connect(), randomBytes(FLOOD_VALUE_BYTES)];
    return async () => {
      const puts = Array.from({ length: count }, () => connection.raw('KV/Put', { key: Buffer.from('big'), value }));
      const failed = (await Promise.allSettled(puts)).filter(({ status }) => status === 'rejected').length;
      return failed > 0 ? `${failed} refused` : undefined;
    };
  };

/** A million keys give nearly a gigabyte, which is within either system's quota. */
const floodPuts = (size: number): number => Math.ceil((7 * size) / 10_000);

export const seriesFor = (size: number): Series[] => [
  {
    keys: size,
    load: loadKeys,
    cases: {
      'Count the keys': unary('KV/Range', { ...ALL, count_only: true }, counts(0)),
      'Sort by value, limit 1': unary('KV/Range', { ...ALL, limit: 1, sort_order: 2, sort_target: 4 }, counts(1)),
      'Filter by revision': unary('KV/Range', { ...ALL, min_mod_revision: 2 ** 40 }, counts(0)),
      'List keys and values': list,
      'Page through them, 500 at a time':
        async ({ connect, keys }) =>
        () =>
          pageThrough(connect(), ALL, keys, 500),
      'Hash the store': unary<{ hash: number }>('Maintenance/HashKV', {}, ({ hash }) => hash !== 0),
      'Save a snapshot': snapshot,
      'Compare all in a write': unary<{ succeeded: boolean }>(
        'KV/Txn',
        {
          compare: [{ ...ALL, result: 'GREATER', target: 'VERSION', version: 0 }],
          success: [{ request_put: { key: Buffer.from('compared') } }],
        },
        ({ succeeded }) => succeeded,
      ),
      'Delete the prefix': deleteAll,
      'Compact after that': compact,
    },
  },
  { keys: size, load: loadOnLease, cases: { 'Revoke the lease of all': revoke } },
  {
    keys: Math.max(Math.round(size / 10), 2 * WATCHERS),
    load: loadKeys,
    cases: { '2,000 watchers catch up': catchUp, 'Delete under 2,000 watchers': deleteWatched },
  },
  {
    keys: 0,
    load: async () => {},
    cases: {
      'An event beside 150 stuck watchers': besideStuckWatchers,
      [`${floodPuts(size)} puts of 1.4 MB at once`]: flood(floodPuts(size)),
    },
  },
];
