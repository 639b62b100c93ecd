import { onTestFinished } from 'vitest';
import { startEtcd } from '../../../tools/bench/etcd-cluster.js';
import { startCluster } from '../../support/cluster.js';
import { pinnedTool } from '../../support/etcd-releases.js';
import type { connect } from '../../support/local-learner.js';
import type { Call } from './random-calls.js';

export const seedsOr = (...usual: number[]) => process.env.DIFFERENTIAL_SEEDS?.split(',').map(Number) ?? usual;

/** The pinned etcd, which is the reference, and a Synod cluster. */
export async function startBoth(synod: Parameters<typeof startCluster>[0] = {}, etcdFlags: string[] = []) {
  const etcd = await startEtcd({ program: await pinnedTool('server'), members: 1, flags: etcdFlags });
  onTestFinished(() => etcd.destroy());
  const cluster = await startCluster(synod);
  return { etcd: etcd.endpoints[0], learners: cluster.endpoints, cluster };
}

/** A reply without what may differ: who answered, the time a lease has left, and the orders that etcd leaves open. */
export function comparable(reply: object) {
  return JSON.parse(JSON.stringify(reply), (name, value) => {
    if (name === 'header') return value?.revision ?? '0';
    if (value?.type === 'Buffer') return Buffer.from(value.data).toString('latin1');
    if (name === 'keys' && Array.isArray(value)) return value.map((key) => JSON.stringify(key)).sort();
    if (name === 'leases') return value.map((lease) => lease.ID).sort();
    if (Number(value?.grantedTTL) > 0)
      return { ...value, TTL: value.grantedTTL - value.TTL < 120 && +value.TTL <= +value.grantedTTL };
    return value;
  });
}

/** etcd 3.7 leaves the lease out of a key without its value. Its earlier releases do not, nor does Synod. */
export function withoutUnaskedLeases(request, reply) {
  if (request.keys_only) for (const kv of reply.kvs ?? []) kv.lease = '0';
  const operations = (reply.succeeded ? request.success : request.failure) ?? [];
  reply.responses?.forEach(({ response_range, response_txn }, at) => {
    withoutUnaskedLeases(
      operations[at].request_range ?? operations[at].request_txn ?? {},
      response_range ?? response_txn ?? {},
    );
  });
  return reply;
}

export type Side = Pick<ReturnType<typeof connect>, 'call' | 'open'>;

/** A range's stream, as the one response that its parts add up to. */
export async function rangeStream(side: Side, request: object) {
  const stream = side.open('etcdserverpb.KV/RangeStream', [request]);
  const parts = [];
  for (let part = await stream.next(); part; part = await stream.next()) parts.push(part.range_response);
  return { ...parts.at(-1), kvs: parts.flatMap(({ kvs }) => kvs) };
}

/** The reply or the error, ready to be compared. */
export function outcome(side: Side, [method, request]: Call) {
  const path = method.includes('.') ? method : `etcdserverpb.${method}`;
  return (method === 'KV/RangeStream' ? rangeStream(side, request) : side.call(path, request)).then(
    (reply) => comparable(withoutUnaskedLeases(request, reply)),
    ({ code, details }) => ({ code, details }),
  );
}
