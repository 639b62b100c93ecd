import { expect, it, onTestFinished, vi } from 'vitest';
import { startDelayProxy } from '../../lib/cluster/delay-proxy.js';
import { formatAddress, parseAddress } from '../../lib/runtime/address.js';
import { collect, connect } from '../../test/support/client.js';
import { freePorts } from '../../test/support/cluster.js';
import { startLocalLearner } from '../../test/support/local-learner.js';
import { CommandRejectedError, replicate } from '../index.js';

const startLearner = async () => ({ endpoints: [(await startLocalLearner()).endpoint] });

const counter = {
  initial: () => ({ sum: 0 }),
  apply(state, amount) {
    if (amount < 0) throw new Error('no debts');
    state.sum += amount;
    return state;
  },
  // Longer than one request can be.
  snapshot: (state) => JSON.stringify(state).padEnd(2_000_000),
  restore: (bytes) => JSON.parse(bytes.toString()),
};
const sumAt = (replica) => replica.read((state) => state.sum);

it('gives each submitter its own result, and a repeated id the first', async () => {
  const cluster = await startLearner();
  const [a, b] = [await replicate(connect(cluster), 'sum', counter), await replicate(connect(cluster), 'sum', counter)];
  expect(await Promise.all([a.submit(1, { id: 'one' }), a.submit(2)])).toEqual([{ sum: 1 }, { sum: 3 }]);
  await connect(cluster).log('sum').append('not a command');
  expect(await b.submit(1, { id: 'one' })).toEqual({ sum: 1 });
  await expect(b.submit(-1)).rejects.toEqual(new CommandRejectedError('no debts'));
  expect(await sumAt(b)).toBe(3);
  b.close();
  await expect(b.submit(1)).rejects.toMatchObject({ code: 'closed', outcome: 'not-applied' });
});

it('restarts from the latest snapshot, which also remembers the ids', async () => {
  const cluster = await startLearner();
  const client = connect(cluster);
  const first = await replicate(client, 'saved', counter);
  for (const id of ['x', 'y']) {
    await first.submit(5, { id });
    await first.snapshot();
  }
  await first.submit(1);
  const apply = vi.fn(counter.apply);
  const second = await replicate(client, 'saved', { ...counter, apply });
  expect([await second.submit(5, { id: 'x' }), await sumAt(second)]).toEqual([{ sum: 5 }, 11]);
  expect(apply).toHaveBeenCalledTimes(1);
  expect((await client.log('saved').info()).firstOffset).toBe(1);

  const snapshots = await collect(client.logs('synod/snapshots/saved/'));
  expect(snapshots).toHaveLength(1);
  await client.log(snapshots[0].name).append('damage');
  await expect(replicate(client, 'saved', counter)).rejects.toMatchObject({ code: 'corrupt' });
});

it('stops at an entry of a newer format', async () => {
  const cluster = await startLearner();
  const client = connect(cluster);
  await client.log('newer').append(JSON.stringify({ version: 2, id: 'a', command: 1 }));
  await expect(replicate(client, 'newer', counter)).rejects.toThrow('format version 2');
});

it('jumps to a snapshot when the log was trimmed while it was cut off', async () => {
  const cluster = await startLearner();
  const [learner, port] = [parseAddress(cluster.endpoints[0]), await freePorts()];
  let link = await startDelayProxy(learner, 0, port);
  onTestFinished(() => link.close());
  const apply = vi.fn(counter.apply);
  const cutOff = await replicate(connect({ endpoints: [formatAddress(link.address)] }), 'sum', { ...counter, apply });
  await link.close();

  const other = await replicate(connect(cluster), 'sum', counter);
  for (const amount of [1, 2]) {
    await other.submit(amount);
    await other.snapshot();
  }
  const submitted = cutOff.submit(4);
  link = await startDelayProxy(learner, 0, port);
  expect(await submitted).toEqual({ sum: 7 });
  expect(apply).toHaveBeenCalledTimes(1);
});

it('keeps one snapshot when several replicas store theirs at once', async () => {
  const cluster = await startLearner();
  const replicas = await Promise.all([0, 1, 2].map(() => replicate(connect(cluster), 'sum', counter)));
  await Promise.all(
    replicas.map(async (replica) => {
      for (let round = 0; round < 3; round++) {
        await replica.submit(1);
        await replica.snapshot();
      }
    }),
  );
  const client = connect(cluster);
  expect(await collect(client.logs('synod/snapshots/'))).toHaveLength(1);
  expect(await sumAt(await replicate(client, 'sum', counter))).toBe(9);
});

it('forgets an id after 10,000 later commands, and not before', async () => {
  const replica = await replicate(connect(await startLearner()), 'sum', counter, { snapshotEvery: 0 });
  await replica.submit(1, { id: 'old' });
  await Promise.all(Array.from({ length: 9999 }, () => replica.submit(0)));
  expect(await replica.submit(1, { id: 'old' })).toEqual({ sum: 1 });
  await replica.submit(0);
  expect(await replica.submit(1, { id: 'old' })).toEqual({ sum: 2 });
});
