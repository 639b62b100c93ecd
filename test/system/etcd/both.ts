import { onTestFinished } from 'vitest';
import { startEtcd } from '../../../tools/bench/etcd-cluster.js';
import { startCluster } from '../../support/cluster.js';
import { pinnedTool } from '../../support/etcd-releases.js';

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
