import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { startCluster } from '../support/cluster.js';

test('a node is ready only once it has warmed up, which leaves no trace in its state or metrics', async () => {
  const cluster = await startCluster({ nodes: 1, warmUp: true, flags: { all: ['--warm-up', '50s'] } });
  const node = cluster.process('node-0');
  expect(node.logTail()).toMatch(/"calls":[1-9].*has warmed up/);
  expect(await (await fetch(`http://${node.metrics}/metrics`)).text()).not.toMatch(/seconds_count\{.*"put"/);
  const client = connect(cluster);
  expect(await client.get('key/1')).toBeUndefined();
  expect((await client.put('first', 'write')).revision).toBe(2);
});
