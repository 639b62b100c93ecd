import { describe, expect, it, vi } from 'vitest';
import { ROUTES } from '../../../services/learner/api/etcd/gateway/routes.js';
import { Random } from '../../../tools/history/random.js';
import { connect } from '../../support/local-learner.js';
import { comparable, outcome, seedsOr, startBoth, withoutUnaskedLeases } from './both.js';
import { type Call, KEYS, RandomCalls } from './random-calls.js';

// The same seeded calls go to etcd 3.7 and to Synod. Replay or widen with DIFFERENTIAL_SEEDS=7,8,9.

const SEEDS = seedsOr(1, 2, 3);
const CALLS = 2000;
const MAX_WATCHES = 12;

const modeOf = (seed: number) => ({ mode: (['classic', 'fast', 'auto'] as const)[seed % 3] });

/** One watch stream, and all that each of its watches has been told. */
function openWatches(side: ReturnType<typeof connect>) {
  const stream = side.open('etcdserverpb.Watch/Watch');
  const heard: Record<string, unknown[]> = {};
  const open = new Set<string>();
  const progress: string[] = [];
  const answers: (() => void)[] = [];
  stream.on('data', (response) => {
    const { header, watch_id, created, canceled, compact_revision, cancel_reason, events } = comparable(response);
    if (watch_id === '-1' && !created) return void progress.push(header);
    heard[watch_id] ??= [];
    heard[watch_id].push(...events);
    if (created || canceled) heard[watch_id].push({ created, canceled, compact_revision, cancel_reason });
    if (canceled) open.delete(watch_id);
    else if (created) open.add(watch_id);
    if (created || (canceled && compact_revision === '0')) answers.shift()?.();
  });
  const ask = (request: object) => new Promise<void>((resolve) => answers.push(resolve) && stream.write(request));
  return { stream, heard, open, progress, ask };
}

/** How many of etcd's watches have yet to catch up. Its clients cannot tell, if a watch has no events to wait for. */
async function watchesBehind(etcd: string) {
  const metrics = await (await fetch(`http://${etcd}/metrics`)).text();
  return Number(/^etcd_debugging_mvcc_slow_watcher_total (\S+)$/m.exec(metrics)[1]);
}

describe.each(SEEDS)('seed %i', (seed) => {
  it('gives the replies, events and errors that etcd gives', { timeout: 300_000 }, async () => {
    const addresses = await startBoth(modeOf(seed));
    const etcd = connect(addresses.etcd);
    const learners = addresses.learners.map(connect);
    const random = new Random(seed);
    const calls = new RandomCalls(random);
    const [theirs, ours] = [openWatches(etcd), openWatches(learners[0])];
    const keepAlives = [etcd, learners[1]].map((side) => side.open('etcdserverpb.Lease/LeaseKeepAlive'));
    const reached = new Set<string>();

    const both = async (call: Call) => {
      const [expected, actual] = await Promise.all([outcome(etcd, call), outcome(random.pick(learners), call)]);
      expect(actual, `${call[0]} ${JSON.stringify(comparable(call[1])).slice(0, 4000)}`).toEqual(expected);
      calls.revision = Number(expected.header ?? calls.revision);
      reached.add(expected.details ?? call[0]);
      return expected;
    };
    // etcd serves a watch from the past up to 100 ms later. A compaction or a cancel in between would be a race.
    const settle = async () => {
      await learners[0].call('etcdserverpb.KV/Range', { key: KEYS[0] });
      await ours.ask({ create_request: { key: KEYS[1], range_end: KEYS[0] } });
      await theirs.ask({ create_request: { key: KEYS[1], range_end: KEYS[0] } });
      await vi.waitFor(
        async () => {
          expect(await watchesBehind(addresses.etcd)).toBe(0);
          expect(ours.heard).toEqual(theirs.heard);
        },
        { timeout: 10_000, interval: 25 },
      );
    };

    for (let count = 0; count < CALLS; count++) {
      if (random.chance(0.03)) {
        await settle();
        const create_request = calls.watch();
        // etcd keeps the id of a watch that ended as compacted.
        if (ours.heard[create_request.watch_id]?.at(-1).compact_revision > 0) create_request.watch_id = 0;
        const cancels = ours.open.size >= MAX_WATCHES;
        const request = cancels ? { cancel_request: { watch_id: random.pick([...ours.open]) } } : { create_request };
        await Promise.all([theirs.ask(request), ours.ask(request)]);
        await settle();
      } else if (random.chance(0.02)) {
        const request = calls.renewal();
        const [expected, actual] = await Promise.all(
          keepAlives.map((stream) => stream.write(request) && stream.next()),
        );
        expect(comparable(actual)).toEqual(comparable(expected));
      } else {
        const call = random.chance(0.05) ? calls.rangeStream() : calls.unary();
        if (call[0] === 'KV/Compact') await settle();
        await both(call);
      }
    }
    for (const key of KEYS) await both(['KV/Put', { key }]);
    // Not every seed starts a watch before the compaction.
    await Promise.all([theirs, ours].map(({ ask }) => ask({ create_request: { key: KEYS[0], start_revision: 1 } })));
    await settle();
    // etcd drops a progress request while a watch is behind, and one that ended as compacted stays so until cancelled.
    for (const [watch_id, told] of Object.entries(theirs.heard)) {
      if (told.at(-1)?.compact_revision > 0) theirs.stream.write({ cancel_request: { watch_id } });
    }
    await vi.waitFor(
      () => {
        for (const side of [theirs, ours]) side.stream.write({ progress_request: {} });
        expect([theirs.progress[0], ours.progress[0]]).toEqual([`${calls.revision}`, `${calls.revision}`]);
      },
      { timeout: 10_000 },
    );

    expect(reached).toContain('KV/RangeStream');
    const heard = Object.values(ours.heard).flat();
    expect(heard.filter((event) => event.type === 'DELETE' && event.prev_kv).length).toBeGreaterThan(50);
    expect(heard.some((event) => event.compact_revision > 0)).toBe(true);
    expect([...reached].filter((text) => text.startsWith('etcdserver:')).length).toBeGreaterThanOrEqual(12);
  });
});

it('gives the JSON and the HTTP statuses that etcd gives', async () => {
  const { etcd, learners } = await startBoth(modeOf(SEEDS[0]));
  const calls = new RandomCalls(new Random(SEEDS[0]));
  const statuses = new Set<number>();
  for (let count = 0; count < 800; count++) {
    const [method, request] = calls.unary();
    const [route, { request: type }] = [...ROUTES].find(([, { path }]) => path === `etcdserverpb.${method}`);
    const body = JSON.stringify(
      type.toObject(type.fromObject(request), { longs: String, enums: String, bytes: String }),
    );
    const [expected, actual] = await Promise.all(
      [etcd, learners[count % 2]].map(async (address) => {
        const response = await fetch(`http://${address}/v3/${route}`, { method: 'POST', body });
        // Synod repeats the message as `error`, for clients of etcd's earlier releases.
        const { error, ...reply } = await response.json();
        // It also keeps their 412 for a failed precondition, where etcd 3.7 says 400.
        const status = address === etcd && reply.code === 9 && response.status === 400 ? 412 : response.status;
        return { status, body: comparable(withoutUnaskedLeases(request, reply)) };
      }),
    );
    expect(actual, `${route} ${body.slice(0, 4000)}`).toEqual(expected);
    calls.revision = Number(expected.body.header ?? calls.revision);
    statuses.add(expected.status);
  }
  expect([...statuses].sort()).toEqual([200, 400, 404, 412]);
});
