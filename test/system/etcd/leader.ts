import { expect } from 'vitest';
import type { LocalCluster } from '../../../lib/cluster/local-cluster.js';
import { connect } from '../../support/client.js';
import { eventually, untilHealthy } from '../../support/writer.js';

export async function leaderOf(cluster: LocalCluster) {
  return (await untilHealthy(connect(cluster))).leader;
}

/** Kills the leading proposer, runs `meanwhile` at once, and brings the proposer back when another has taken over. */
export async function throughLeaderKill(cluster: LocalCluster, meanwhile: () => Promise<unknown>) {
  const leader = await leaderOf(cluster);
  const client = connect(cluster);
  await Promise.all([cluster.kill(leader), meanwhile()]);
  await eventually(async () => expect([leader, '', undefined]).not.toContain((await client.status()).leader));
  cluster.launch(leader);
}
