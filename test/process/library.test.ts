import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { startExample } from '../support/cli.js';
import { collect, connect } from '../support/client.js';
import { SMALL, sharedCluster } from '../support/cluster.js';

const cluster = sharedCluster(SMALL);
const texts = (items) => items.map((item) => item.text);

describe('keys', () => {
  it('keeps strings, bytes and empty values, with their revisions', async () => {
    const client = connect(cluster());
    const bytes = Uint8Array.of(0, 255, 10);
    const { revision } = await client.put('k/é', 'wörld');
    expect((await client.put('k/é', bytes, { previous: true })).previous.text).toBe('wörld');
    await client.put(bytes, '');
    expect(await client.get('k/é')).toMatchObject({ value: Buffer.from(bytes), createRevision: revision, version: 2 });
    expect((await client.get('k/é', { revision })).text).toBe('wörld');
    expect((await client.get(bytes, { stale: true })).value).toEqual(Buffer.alloc(0));
    expect(await client.delete({ prefix: 'k/' })).toMatchObject({ deleted: 1 });
    expect(await client.get('k/é')).toBeUndefined();
  });

  it('scans at one revision, and sorts a range', async () => {
    const client = connect(cluster());
    await Promise.all([...'abcde'].map((letter) => client.put(`s/${letter}`, letter)));
    const scanned = [];
    for await (const entry of client.scan({ prefix: 's/' }, { pageSize: 2 })) {
      scanned.push(entry.text);
      await client.delete('s/e');
    }
    expect(scanned).toEqual([...'abcde']);
    const result = await client.range(
      { from: 's/b', to: 's/z' },
      { sortBy: 'modRevision', descending: true, limit: 2 },
    );
    expect([texts(result.entries), result.count, result.more]).toEqual([['d', 'c'], 3, true]);
  });

  it('lets one of two racing transactions win', async () => {
    const claim = (value) =>
      connect(cluster()).txn({
        when: [{ key: 'owner', version: 0 }],
        success: [{ put: 'owner', value }],
        failure: [{ txn: { when: [{ key: 'owner', is: '!=', value }], success: [{ range: 'owner' }] } }],
      });
    const [a, b] = await Promise.all([claim('a'), claim('b')]);
    expect(a.succeeded).toBe(!b.succeeded);
    expect(texts((a.succeeded ? b : a).results[0].txn.results[0].range.entries)).toEqual([a.succeeded ? 'a' : 'b']);
  });

  it('fails a bad call alone, with a code', async () => {
    const client = connect(cluster());
    const outcomes = await Promise.allSettled([
      client.put('', 'x'),
      client.put('fine', 'x'),
      client.put('k', undefined),
      client.put('k', 'x', { lease: 99n }),
      client.get('k', { revision: 2 ** 40 }),
      client.txn({ if: [], success: [{ delete: 'fine' }] }),
      client.txn({ when: [{ key: 'fine', modRevision: undefined }] }),
    ]);
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual([
      'invalid',
      undefined,
      'invalid',
      'not-found',
      'out-of-range',
      'invalid',
      'invalid',
    ]);
  });

  it('watches from the call on, from the past, and not from before a compaction', async () => {
    const client = connect(cluster());
    await client.put('w/a', 'before');
    const watch = client.watch({ prefix: 'w/' }, { previous: true });
    const { revision } = await client.put('w/a', 'after');
    const last = await client.delete('w/a');
    const events = await collect(watch, 2);
    expect(events.map((event) => [event.type, event.text, event.previous.text])).toEqual([
      ['put', 'after', 'before'],
      ['delete', '', 'after'],
    ]);
    const [deletion] = await collect(client.watch('w/a', { fromRevision: revision, only: 'delete' }), 1);
    expect(deletion.revision).toBe(last.revision);
    await client.compact(last.revision);
    const late = collect(client.watch('w/a', { fromRevision: revision }));
    await expect(late).rejects.toMatchObject({ code: 'compacted', compactRevision: last.revision });
  });
});

describe('logs and registers', () => {
  it('appends, reads, trims and lists', async () => {
    const client = connect(cluster());
    const log = client.log('plain');
    expect([await log.append('a'), await log.appendAll(['b', '', 'd'], { expectedOffset: 1 })]).toEqual([0, 1]);
    await expect(log.append('x', { expectedOffset: 0 })).rejects.toMatchObject({ code: 'conflict', nextOffset: 4 });
    expect(texts(await log.read({ from: 1, to: 3 }))).toEqual(['b', '']);
    expect(await log.trim(1)).toMatchObject({ firstOffset: 1, nextOffset: 4 });
    await expect(log.read({ from: 0 })).rejects.toMatchObject({ code: 'trimmed', firstOffset: 1 });
    await expect(collect(log.tail({ from: 0 }))).rejects.toMatchObject({ code: 'trimmed', firstOffset: 1 });
    expect(texts(await log.read({ to: 2 }))).toEqual(['b']);
    await log.setRetention({ maxEntries: 1 });
    expect(await collect(client.logs('pla'))).toMatchObject([{ name: 'plain', firstOffset: 3 }]);
    expect([await log.delete(), await log.delete()]).toEqual([true, false]);
  });

  it('reads a range of several pages', async () => {
    const log = connect(cluster()).log('large');
    await Promise.all([0, 1, 2, 3, 4].map((fill) => log.append(Buffer.alloc(700_000, fill))));
    expect((await collect(log.entries({ limit: 4 }))).map((entry) => entry.value.at(-1))).toEqual([0, 1, 2, 3]);
  });

  it('ends a waiting tail on its signal, and on close', async () => {
    const client = connect(cluster());
    const controller = new AbortController();
    const tails = [client.log('quiet').tail({ signal: controller.signal }), client.log('quiet').tail()];
    await client.log('quiet').append('x');
    for (const tail of tails) expect((await tail.next()).value.text).toBe('x');
    const [aborted, closed] = tails.map((tail) => tail.next().catch((error) => error.code));
    controller.abort();
    expect(await aborted).toBe('aborted');
    client.close();
    expect(await closed).toBe('closed');
    await expect(client.get('k')).rejects.toMatchObject({ code: 'closed' });
  });

  it('writes a register once', async () => {
    const register = connect(cluster()).register('once');
    expect(await register.read()).toBeUndefined();
    expect((await register.write('')).won).toBe(true);
    expect(await register.write('late')).toMatchObject({ won: false, text: '' });
    expect((await register.read()).text).toBe('');
  });
});

describe('locks and elections', () => {
  it('lets one hold a lock at a time, with rising revisions', async () => {
    const client = connect(cluster());
    const revisions = [];
    await client.put('counter', '0');
    const increment = async () => {
      const lock = await connect(cluster()).lock('mutex');
      revisions.push(lock.revision);
      await client.put('counter', String(Number((await client.get('counter')).text) + 1));
      await lock.release();
    };
    await Promise.all(Array.from({ length: 6 }, increment));
    expect((await client.get('counter')).text).toBe('6');
    expect(revisions).toEqual(revisions.toSorted((a, b) => a - b));
  });

  it('leaves the queue on a timeout, and fences a holder whose key is deleted', async () => {
    const client = connect(cluster());
    const lock = await client.lock('fenced');
    await expect(client.lock('fenced', { timeoutMs: 500 })).rejects.toMatchObject({ code: 'timeout' });
    await expect.poll(async () => (await client.range({ prefix: 'fenced/' })).count).toBe(1);
    expect((await client.txn({ when: [lock.held] })).succeeded).toBe(true);
    await Promise.all([once(lock.signal, 'abort'), client.delete(lock.key)]);
    expect((await client.txn({ when: [lock.held] })).succeeded).toBe(false);
  });

  it('shows each leader to an observer', async () => {
    const election = connect(cluster()).election('chair');
    expect(await election.leader()).toBeUndefined();
    const leaders = election.observe();
    const [first, alice] = await Promise.all([leaders.next(), election.campaign('alice')]);
    const [second] = await Promise.all([leaders.next(), election.campaign('bob'), alice.release()]);
    expect(texts([first.value, second.value])).toEqual(['alice', 'bob']);
  });
});

it('the example of a commit reaches one decision', async () => {
  const { code, stdout } = await startExample('commit-decision', [], cluster()).finished;
  const decisions = stdout.match(/the decision is (commit|abort)/g);
  expect([code, decisions.length, new Set(decisions).size]).toEqual([0, 2, 1]);
});
