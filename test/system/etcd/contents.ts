import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { Random } from '../../../tools/history/random.js';
import { connect } from '../../support/local-learner.js';
import { eventually } from '../../support/writer.js';

// Filling a server through etcd's API, and reading back all that the API shows, so that two can be compared.

const ALL = { key: Buffer.of(0), range_end: Buffer.of(0) };
const LEASES = ['7', '-5', '9223372036854775807'];
const bytes = (text: string) => Buffer.from(text, 'latin1');

export function etcdApi(endpoint: string) {
  const side = connect(endpoint);
  const call = (method: string, request: object = {}) => side.call(`etcdserverpb.${method}`, request);
  const put = async (key: string, value: string | Buffer, lease = '0') =>
    Number((await call('KV/Put', { key: bytes(key), value: Buffer.from(value), lease })).header.revision);
  const revision = async () => Number((await call('KV/Range', { key: bytes('x') })).header.revision);
  return { call, put, revision, open: side.open };
}

type Api = ReturnType<typeof etcdApi>;

/** Binary keys, empty and large values, leases, transactions and deletions, on both sides of a compaction. */
export async function fill({ call, put }: Api) {
  const random = new Random(1);
  const key = () => `${random.pick(['/registry/', '\x00\xff', 'k'])}${random.integer(0, 400)}`;
  const value = () => Buffer.alloc(random.pick([0, 1, 40, 40, 700, 5000]), random.integer(0, 256));
  for (const [index, ID] of [...LEASES, '99'].entries()) await call('Lease/LeaseGrant', { ID, TTL: 3000 + index });
  const churn = async () => {
    for (let round = 0; round < 40; round++) {
      const puts = [...new Set(Array.from({ length: 1 + random.integer(0, 60) }, key))].map((each) => ({
        request_put: { key: bytes(each), value: value(), lease: random.pick(['0', '0', ...LEASES]) },
      }));
      await call('KV/Txn', { success: puts });
      const from = key();
      await call('KV/DeleteRange', { key: bytes(from), range_end: bytes(`${from}\xff`) });
    }
  };
  await churn();
  await put('old and large', Buffer.alloc(1_400_000, 'a'));
  await put('replaced at the compaction', 'before');
  const compacted = await put('replaced at the compaction', 'at');
  await put('replaced at the compaction', 'after');
  await call('KV/Compact', { revision: compacted, physical: true });
  await put('on a lease that ends', 'v', '99');
  await call('Lease/LeaseRevoke', { ID: '99' });
  await churn();
  return { compacted, revision: await put('new and large', Buffer.alloc(1_400_000, 'b')) };
}

function described(kv) {
  if (!kv) return 'none';
  const value = createHash('sha256').update(kv.value).digest('hex').slice(0, 16);
  return [kv.key.toString('hex'), value, kv.create_revision, kv.mod_revision, kv.version, kv.lease].join(' ');
}

export async function keysAt({ call }: Api, revision = 0): Promise<string[]> {
  return (await call('KV/Range', { ...ALL, revision })).kvs.map(described);
}

/** What a watch gets, up to and including revision `to`, which must have a change. */
export async function eventsOf({ open }: Api, from: number, to: number) {
  const stream = open('etcdserverpb.Watch/Watch');
  const events: string[] = [];
  let last = 0;
  stream.on('error', () => undefined);
  stream.on('data', (response) => {
    for (const { type, kv, prev_kv } of response.events) {
      events.push(`${type} ${described(kv)}, before: ${described(prev_kv)}`);
      last = Number(kv.mod_revision);
    }
  });
  stream.write({ create_request: { ...ALL, start_revision: from, prev_kv: true } });
  await eventually(() => expect(last).toBeGreaterThanOrEqual(to));
  stream.cancel();
  return events;
}

export async function leasesOf({ call }: Api) {
  const leases = {};
  for (const { ID } of (await call('Lease/LeaseLeases')).leases) {
    const { grantedTTL, keys } = await call('Lease/LeaseTimeToLive', { ID, keys: true });
    leases[ID] = { grantedTTL, keys: keys.map((key) => key.toString('hex')).sort() };
  }
  return leases;
}

/** Every key now and at old revisions, every event since the compaction, and every lease. */
export async function everything(api: Api, { compacted, revision }: { compacted: number; revision: number }) {
  const past: string[][] = [];
  for (const at of [compacted, compacted + 1, compacted + 2, revision - 30, revision]) past.push(await keysAt(api, at));
  return {
    keys: await keysAt(api),
    past,
    events: await eventsOf(api, compacted, revision),
    tooOld: await keysAt(api, compacted - 1).catch(({ details }) => details),
    leases: await leasesOf(api),
  };
}
