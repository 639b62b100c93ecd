import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { connect, connectTo } from '../../support/client.js';
import { sharedCluster } from '../../support/cluster.js';
import { etcdctlAt } from '../../support/etcdctl.js';
import { abandonLease, outlastLease } from '../../support/leases.js';
import { connect as connectGrpc } from '../../support/local-learner.js';
import { untilHealthy } from '../../support/writer.js';
import { leaderOf } from './leader.js';

const cluster = sharedCluster();
const TTL_MS = 3000;
/** Longer than a lease that nobody renewed could last. */
const FAULT_MS = TTL_MS + 2000;
/** No test here harms learner-1 while it waits for this. */
const outlastUnrenewed = () => outlastLease(connectTo(cluster(), 'learner-1'), TTL_MS / 1000);

/** Two keys whose leases are kept alive: by etcdctl at learner-1, and by the library, which starts at learner-0. */
async function holdLeases(name: string) {
  const client = connect(cluster());
  await untilHealthy(client);
  const ours = await client.lease(TTL_MS / 1000);
  await client.put(`${name}/library`, '', { lease: ours });
  const theirs = await client.lease(TTL_MS / 1000, { keepAlive: false });
  const renewer = etcdctlAt([cluster().endpoints[1]]).start(['lease', 'keep-alive', theirs.id.toString(16)]);
  await client.put(`${name}/etcdctl`, '', { lease: theirs });
  return async () => {
    expect((await client.range({ prefix: `${name}/` })).entries).toHaveLength(2);
    expect([ours.signal.aborted, renewer.child.exitCode]).toEqual([false, null]);
  };
}

it.each(['leader', 'acceptor-0', 'learner-0'])(
  'a renewed lease outlasts a freeze, a kill and a restart of %s',
  async (which) => {
    const stillHeld = await holdLeases(which);
    const pick = async () => (which === 'leader' ? leaderOf(cluster()) : which);
    const frozen = await pick();
    cluster().pause(frozen);
    await outlastUnrenewed();
    cluster().resume(frozen);
    const killed = await pick();
    await sleep(500);
    await cluster().kill(killed);
    await outlastUnrenewed();
    cluster().launch(killed);
    await leaderOf(cluster());
    await outlastUnrenewed();
    await stillHeld();
  },
);

it("etcdctl's renewals move on when their learner is killed", async () => {
  const client = connect(cluster());
  await untilHealthy(client);
  const lease = await client.lease(TTL_MS / 1000, { keepAlive: false });
  const renewer = etcdctlAt(cluster().endpoints).start(['lease', 'keep-alive', lease.id.toString(16)]);
  await renewer.waitFor(/keepalived/);
  for (const { name } of cluster().ofRole('learner')) {
    await cluster().kill(name);
    await sleep(TTL_MS / 3);
    cluster().launch(name);
    await untilHealthy(client);
    // By then gRPC's back-off has also brought it back to that learner.
    await outlastUnrenewed();
  }
  expect(renewer.stdout()).not.toContain('expired');
  await expect(lease.renew()).resolves.toBeUndefined();
});

it.each([['acceptor'], ['proposer'], ['learner']] as const)(
  'a holder gets time to renew after all %ss were away',
  async (role) => {
    const client = connect(cluster());
    await untilHealthy(client);
    const lease = await client.lease(TTL_MS / 1000, { keepAlive: false });
    const twin = await abandonLease(client, TTL_MS / 1000);
    const names = cluster()
      .ofRole(role)
      .map(({ name }) => name);
    for (const name of names) cluster().pause(name);
    await sleep(FAULT_MS);
    for (const name of names) cluster().resume(name);
    await client.put('writable', 'again');
    await sleep(TTL_MS / 2);
    await expect(lease.renew()).resolves.toBeUndefined();
    // The time is not endless.
    await twin.ended();
  },
);

it.each(['leader', 'learners'])(
  'an abandoned lease ends within two seconds of its time through kills of the %s',
  async (which) => {
    const ttlMs = 10_000;
    const leader = await leaderOf(cluster());
    const { call } = connectGrpc(cluster().endpoints[0]);
    const key = `abandoned/${which}`;
    const askedAtMs = performance.now();
    const { ID } = await call('etcdserverpb.Lease/LeaseGrant', { TTL: ttlMs / 1000 });
    const dueByMs = performance.now() + ttlMs + 2000;
    await call('etcdserverpb.KV/Put', { key: Buffer.from(key), lease: ID });
    const watch = connect(cluster()).watch(key);
    await watch.started;
    const endedAtMs = watch.next().then(() => performance.now());

    await sleep(2500);
    if (which === 'leader') {
      await cluster().restart(leader);
      const next = await leaderOf(cluster());
      await sleep(askedAtMs + ttlMs - 50 - performance.now());
      await cluster().restart(next);
    } else {
      for (const name of ['learner-0', 'learner-1']) {
        await cluster().restart(name);
        await leaderOf(cluster());
        await sleep(500);
      }
    }
    expect(await endedAtMs).toBeGreaterThan(askedAtMs + ttlMs);
    expect(await endedAtMs).toBeLessThan(dueByMs);
  },
);
