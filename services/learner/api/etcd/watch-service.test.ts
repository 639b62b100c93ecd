import { Metadata, status } from '@grpc/grpc-js';
import { describe, expect, it, vi } from 'vitest';
import { commandCodec } from '../../../../lib/public/commands.js';
import { checkpoint, connect, startLocalLearner } from '../../../../test/support/local-learner.js';
import { ServerStream } from '../port/server-stream.js';

const WATCH = 'etcdserverpb.Watch/Watch';
const b = (text: string) => Buffer.from(text);
const put = (key: string, value: Buffer = b('v')) => ({ put: { key: b(key), value } });
const revisionsOf = ({ events }) => events.map(({ kv }) => Number(kv.mod_revision));
const sequence = (first: number, count: number) => Array.from({ length: count }, (_, index) => first + index);

async function start(settings = {}) {
  const learner = await startLocalLearner(settings);
  const apply = (...commands) => learner.replica.applySlot(commands.map(commandCodec.encode));
  const watch = async (key: string, options = {}, side = learner) => {
    const stream = side.open(WATCH);
    stream.write({ create_request: { key: b(key), ...options } });
    expect(await stream.next()).toMatchObject({ created: true, canceled: false });
    return stream;
  };
  const watchers = async () => (await learner.registry.getSingleMetric('synod_watchers').get()).values[0].value;
  return { ...learner, apply, watch, watchers };
}

/** Reads events up to and including `last`, and gives their revisions. */
async function readThrough(stream, last: number) {
  const revisions: number[] = [];
  while (revisions.at(-1) !== last) revisions.push(...revisionsOf(await stream.next()));
  return revisions;
}

describe('a watch', () => {
  it('goes from the past into the present with no gap and no repeat, in whole revisions', async () => {
    const { apply, watch } = await start();
    const triple = {
      txn: { success: ['k1', 'k2', 'k3'].map((key) => ({ request_put: put(key, Buffer.alloc(500)).put })) },
    };
    apply(...Array(1500).fill(triple));
    const stream = await watch('k', { range_end: b('l'), start_revision: 2 });
    const seen: number[] = [];
    for (let responses = 0; seen.length < 3 * 1505; responses++) {
      if (responses < 5) apply(triple);
      const response = await stream.next();
      expect(response.events.length % 3).toBe(0);
      expect(Number(response.header.revision)).toBe(revisionsOf(response).at(-1));
      seen.push(...revisionsOf(response));
    }
    expect(seen).toEqual(sequence(2, 1505).flatMap((revision) => [revision, revision, revision]));
  });

  it('waits for a revision in the future, and goes on after the client has closed its side', async () => {
    const { apply, watch } = await start();
    const stream = await watch('k', { start_revision: 4 });
    stream.write({ progress_request: {} });
    stream.write({ create_request: { key: b('other') } });
    stream.end();
    expect(await stream.next()).toMatchObject({ created: true, watch_id: '1' });
    for (let count = 0; count < 3; count++) apply(put('k'));
    expect(revisionsOf(await stream.next())).toEqual([4]);
  });

  it('may start at the compacted revision, deletions included, but not before it', async () => {
    const { apply, watch, state } = await start();
    apply(put('k'), { delete_range: { key: b('k') } }, { compact: { revision: 3 } });
    expect(await (await watch('k', { start_revision: 2 })).next()).toMatchObject({
      canceled: true,
      compact_revision: '3',
    });
    checkpoint(state);
    const { events } = await (await watch('k', { start_revision: 3, prev_kv: true })).next();
    expect(events).toMatchObject([{ type: 'DELETE', kv: { mod_revision: '3' }, prev_kv: null }]);
  });

  it('that keeps up loses nothing to a compaction in the same slot', async () => {
    const { apply, watch, state } = await start();
    const stream = await watch('k', { prev_kv: true });
    apply(put('k', b('1')), put('k', b('2')), put('k', b('3')), { compact: { revision: 4 } });
    checkpoint(state);
    expect((await stream.next()).events.map(({ prev_kv }) => prev_kv?.value.toString())).toEqual([undefined, '1', '2']);
  });

  it('gives no previous value with a creation, even if the same revision deleted the key', async () => {
    const { apply, watch } = await start();
    const live = await watch('k', { prev_kv: true });
    // etcd lets a put overlap a deletion only if that has no upper end.
    const success = [{ request_delete_range: { key: b('k'), range_end: b('\0') } }, { request_put: put('k').put }];
    apply(put('k', b('old')), { txn: { success } });
    for (const stream of [live, await watch('k', { prev_kv: true, start_revision: 2 })]) {
      expect((await stream.next()).events.map(({ type, prev_kv }) => [type, prev_kv?.value.toString()])).toEqual([
        ['PUT', undefined],
        ['DELETE', 'old'],
        ['PUT', undefined],
      ]);
    }
  });

  it('gets a large revision in fragments only if it asks', async () => {
    const { apply, watch } = await start();
    apply(...['k1', 'k2', 'k3'].map((key) => put(key, Buffer.alloc(1_000_000))));
    const options = { range_end: b('l'), prev_kv: true };
    const [whole, cut] = [await watch('k', options), await watch('k', { ...options, fragment: true })];
    apply({ delete_range: { key: b('k'), range_end: b('l') } });
    const shape = ({ fragment, events }) => [fragment, events.length];
    expect(shape(await whole.next())).toEqual([false, 3]);
    expect([await cut.next(), await cut.next(), await cut.next()].map(shape)).toEqual([
      [true, 1],
      [true, 1],
      [false, 1],
    ]);
  });

  it('hears the revision while it is quiet, if it asked', async () => {
    const { apply, watch } = await start({ watchProgressInterval: 20 });
    apply(put('other'));
    const stream = await watch('k');
    stream.write({ create_request: { key: b('k'), progress_notify: true } });
    await stream.next();
    for (let count = 0; count < 2; count++) {
      expect(await stream.next()).toMatchObject({ watch_id: '1', header: { revision: '2' }, events: [] });
    }
  });
});

describe('a slow watcher', () => {
  const VALUE = Buffer.alloc(100_000);

  it('is sent no more than it reads, delays nobody, and gets no progress notice ahead of an event', async () => {
    const { apply, watch, endpoint } = await start();
    const slow = await watch('k', {}, connect(endpoint));
    const quick = await watch('k');
    const send = vi.spyOn(ServerStream.prototype, 'send');
    for (let revision = 2; revision < 402; revision++) {
      apply(put('k', VALUE));
      if (revision % 100 === 0) slow.write({ progress_request: {} });
      expect(revisionsOf(await quick.next())).toEqual([revision]);
    }
    const sentBytes = send.mock.calls.reduce((sum, [response]) => sum + response.length, 0);
    send.mockRestore();
    expect(sentBytes - 400 * VALUE.length).toBeLessThan(100 * VALUE.length);

    const seen: number[] = [];
    let response = await slow.next();
    for (; response.watch_id !== '-1'; response = await slow.next()) seen.push(...revisionsOf(response));
    expect(response.header.revision).toBe('401');
    expect(seen).toEqual(sequence(2, 400));
  });

  it('ends as compacted, after an unbroken run of events, when compaction overtakes it', async () => {
    const { apply, watch, state, watchers } = await start();
    const slow = await watch('k');
    for (let count = 0; count < 200; count++) apply(put('k', VALUE));
    apply({ compact: { revision: 200 } });
    await vi.waitFor(() => {
      checkpoint(state);
      expect(state.contents.keys.history.intactFrom).toBe(200);
    }, 20_000);
    const seen: number[] = [];
    let response = await slow.next();
    for (; !response.canceled; response = await slow.next()) seen.push(...revisionsOf(response));
    expect(response.compact_revision).toBe('200');
    expect(seen).toEqual(sequence(2, seen.length));
    expect(await watchers()).toBe(0);
  });

  it('does not stop the others on its connection, even when slow ones hold all the room for large responses', async () => {
    const { apply, watch } = await start();
    const slow = await Promise.all(Array.from({ length: 100 }, () => watch('big')));
    const quick = await watch('small');
    apply(...Array(20).fill(put('big', Buffer.alloc(1_000_000))));
    apply(...Array(1000).fill(put('small')));
    expect(await readThrough(quick, 1021)).toEqual(sequence(22, 1000));
    for (const stream of slow.slice(0, -1)) stream.cancel();
    expect(await readThrough(slow.at(-1), 21)).toEqual(sequence(2, 20));
  });
});

describe('a stream', () => {
  it('carries 10,000 watches', async () => {
    const { apply, open, watchers } = await start();
    const stream = open(WATCH);
    const ids = sequence(0, 10_000);
    for (const id of ids) stream.write({ create_request: { key: b(`${id}/`), range_end: b(`${id}0`) } });
    for (const id of ids) expect((await stream.next()).watch_id).toBe(`${id}`);
    apply(...ids.map((id) => put(`${id}/k`)));
    const heard = new Map();
    while (heard.size < ids.length) {
      const { watch_id, events } = await stream.next();
      heard.set(Number(watch_id), events.map(({ kv }) => kv.key.toString()).join());
    }
    expect(ids.filter((id) => heard.get(id) !== `${id}/k`)).toEqual([]);
    stream.cancel();
    await vi.waitFor(async () => expect(await watchers()).toBe(0), 10_000);
  });

  it("is refused watches beyond its connection's share, until it cancels one", async () => {
    const { watch, endpoint } = await start({ maxWatchers: 4 });
    const stream = await watch('k');
    for (const request of [{ create_request: {} }, { create_request: {} }]) stream.write(request);
    expect(await stream.next()).toMatchObject({ watch_id: '1', canceled: false });
    expect(await stream.next()).toMatchObject({
      watch_id: '-1',
      created: true,
      cancel_reason: expect.stringContaining('too many watchers'),
    });
    (await watch('k', {}, connect(endpoint))).cancel();
    stream.write({ cancel_request: { watch_id: 77 } });
    stream.write({ cancel_request: { watch_id: 1 } });
    stream.write({ create_request: {} });
    expect(await stream.next()).toMatchObject({ watch_id: '1', canceled: true });
    expect(await stream.next()).toMatchObject({ watch_id: '2', created: true, canceled: false });
  });

  it('ends with a clear status for a malformed request, and when the learner stops', async () => {
    const { open, watch, port } = await start();
    await expect(open(WATCH, [Buffer.from([0x0a, 0x7f])]).next()).rejects.toMatchObject({
      code: status.INVALID_ARGUMENT,
    });
    const ended = expect((await watch('k')).next()).rejects.toMatchObject({ details: 'etcdserver: server stopped' });
    await port.close();
    await ended;
  });

  it('that needs a leader is cut or refused once there has been none for a while', async () => {
    const { open, watch, replica, apply } = await start();
    const metadata = new Metadata();
    metadata.set('hasleader', 'true');
    const patient = await watch('k');
    const needy = await watch('k', {}, { open: (path) => open(path, undefined, metadata) });
    replica.hasLeader = false;
    const noLeader = { code: status.UNAVAILABLE, details: 'etcdserver: no leader' };
    await Promise.all(
      [needy, open(WATCH, [], metadata)].map((each) => expect(each.next()).rejects.toMatchObject(noLeader)),
    );
    apply(put('k'));
    expect(revisionsOf(await patient.next())).toEqual([2]);
  });
});
