import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { startCluster } from '../support/cluster.js';
import { startWriter, untilHealthy } from '../support/writer.js';

test('no write fails, is lost or is repeated while the leader and a learner are killed, frozen and stopped', async () => {
  const cluster = await startCluster();
  const client = connect(cluster);
  const writer = startWriter(client);
  for (const signal of ['SIGKILL', 'SIGSTOP', 'SIGTERM']) {
    const { leader } = await untilHealthy(client);
    if (signal === 'SIGSTOP') cluster.pause(leader);
    else await cluster.kill(leader, signal);
    await writer.more();
    expect((await client.status()).leader).not.toBe(leader);
    if (signal === 'SIGSTOP') cluster.resume(leader);
    else cluster.launch(leader);
  }
  for (const name of ['learner-0', 'learner-1', 'learner-0', 'learner-1']) {
    await cluster.restart(name);
    await writer.more();
    await cluster.waitUntilReady();
  }
  await writer.check(cluster.endpoints);
});
