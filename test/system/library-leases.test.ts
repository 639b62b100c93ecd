import { expect, it } from 'vitest';
import { startExample } from '../support/cli.js';
import { collect, connect } from '../support/client.js';
import { SMALL, sharedCluster } from '../support/cluster.js';

const cluster = sharedCluster(SMALL);

it('keeps a renewed lease and loses an unrenewed one', async () => {
  const client = connect(cluster());
  const [kept, dropped] = [await client.lease(3), await client.lease(3, { keepAlive: false })];
  await client.put('lease/kept', '', { lease: kept });
  await client.put('lease/dropped', '', { lease: dropped });
  const [expiry] = await collect(client.watch({ prefix: 'lease/' }), 1);
  expect(expiry.key.toString()).toBe('lease/dropped');
  expect((await client.get('lease/kept')).lease).toBe(kept.id);
  await expect(dropped.renew()).rejects.toMatchObject({ code: 'lease-lost' });
  expect(await client.revokeLease(kept.id)).toBe(true);
  await expect.poll(() => kept.signal.aborted).toBe(true);
});

it('the example of an election has one leader, and another when that is killed', async () => {
  const client = connect(cluster());
  const alice = startExample('leader-election', ['alice'], cluster());
  await alice.waitFor(/alice leads/);
  const bob = startExample('leader-election', ['bob'], cluster());
  await expect.poll(async () => (await client.range({ prefix: 'scheduler/' })).count).toBe(2);
  // A leader writes at once, and then after each pause.
  const runs = await collect(client.watch('last-run'), 2);
  expect(runs.map(({ text }) => text)).toEqual(['alice', 'alice']);
  expect(bob.stdout()).not.toContain('bob leads');

  alice.child.kill('SIGKILL');
  await bob.waitFor(/bob leads/);
  await expect.poll(async () => (await client.get('last-run')).text).toBe('bob');
});
