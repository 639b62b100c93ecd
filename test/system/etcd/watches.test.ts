import { expect, it } from 'vitest';
import { connect } from '../../support/client.js';
import { SMALL, startCluster } from '../../support/cluster.js';
import { connect as connectGrpc } from '../../support/local-learner.js';
import { eventually } from '../../support/writer.js';

const WATCH = 'etcdserverpb.Watch/Watch';
const sequence = (first: number, count: number) => Array.from({ length: count }, (_, index) => first + index);

it('serves 10,000 watch streams on one connection', async () => {
  const client = connect(await startCluster(SMALL), { timeoutMs: 60_000 });
  const numbers = sequence(0, 10_000);
  const watches = numbers.map((number) =>
    client.watch(number % 2 === 0 ? 'shared' : `own/${number}`, { fromRevision: 2 }),
  );
  const round = async (value: string) => {
    const events = Promise.all(watches.map(async (watch) => (await watch.next()).value.text));
    await Promise.all([
      client.put('shared', value),
      ...numbers.map((number) => client.put(`own/${number}`, `${value} ${number}`)),
    ]);
    expect(await events).toEqual(numbers.map((number) => (number % 2 === 0 ? value : `${value} ${number}`)));
  };
  await round('first');
  await round('second');
});

it.each([false, true])(
  'carries a watch over a snapshot, or ends it as compacted (compaction: %s)',
  async (compacts) => {
    const flags = { acceptor: ['--retain', '64KiB'] };
    const cluster = await startCluster({ learners: 3, flags });
    const client = connect({ endpoints: cluster.endpoints.slice(0, 1) });
    const stream = connectGrpc(cluster.endpoints[2]).open(WATCH, [{ create_request: { key: Buffer.from('k') } }]);
    await stream.next();
    const behind = cluster.process('learner-2');
    cluster.pause(behind.name);
    // More than its links can hold for it, and for long enough that the acceptors trim.
    let revision = 1;
    const untilMs = performance.now() + 8000;
    while (performance.now() < untilMs || revision < 300) {
      revision = (await client.put(revision % 3 === 0 ? 'k' : 'filler', Buffer.alloc(revision < 300 ? 100_000 : 1000)))
        .revision;
    }
    const last = (await client.put('k', 'last')).revision;
    if (compacts) await client.compact(last - 1);
    cluster.resume(behind.name);

    const seen: number[] = [];
    let response: { canceled: boolean; events };
    do {
      response = await stream.next();
      seen.push(...response.events.map(({ kv }) => Number(kv.mod_revision)));
    } while (!response.canceled && seen.at(-1) !== last);
    await eventually(() => expect(behind.logTail(200)).toMatch(/snapshot/));
    const expected = sequence(2, last - 1).filter((each) => each % 3 === 1 || each === last);
    expect(seen).toEqual(compacts ? expected.slice(0, seen.length) : expected);
    expect(response).toMatchObject({ canceled: compacts, compact_revision: compacts ? `${last - 1}` : '0' });
  },
);
