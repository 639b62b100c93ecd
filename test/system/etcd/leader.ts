import { expect } from 'vitest';
import type { LocalCluster } from '../../../lib/cluster/local-cluster.js';
import { connect } from '../../support/client.js';
import { eventually, untilHealthy } from '../../support/writer.js';

/** Waits until every learner finds the cluster healthy: they hear of each other at different moments. */
export async function leaderOf({ endpoints }: LocalCluster, login = {}) {
  const views = await Promise.all(endpoints.map((endpoint) => untilHealthy(connect({ endpoints: [endpoint] }, login))));
  return views[0].leader;
}

/** Kills the leading proposer, runs `meanwhile` at once, and brings the proposer back when another has taken over. */
export async function throughLeaderKill(cluster: LocalCluster, meanwhile: () => Promise<unknown>, login = {}) {
  const leader = await leaderOf(cluster, login);
  const client = connect(cluster, login);
  await Promise.all([cluster.kill(leader), meanwhile()]);
  await eventually(async () => expect([leader, '', undefined]).not.toContain((await client.status()).leader));
  cluster.launch(leader);
}
