import { describe, expect, test } from 'vitest';
import { applySlot, checkpoint, openState, restart } from '../../../../test/support/local-learner.js';
import { startNewCluster } from '../../../../test/support/local-restores.js';
import { Gaps } from '../keys/gaps.js';
import { breakAt, revisionAfterBreak } from './break.js';

const b = (text: string) => Buffer.from(text);
const put = (value: string) => ({ put: { key: b('k'), value: b(value) } });
const NOW = Date.UTC(2030, 0, 1);
const BREAK = { break_history: breakAt(NOW) };
const RESUMED = revisionAfterBreak(1, NOW);

describe('the revision after a break', () => {
  test('is above a life of 900,000 writes a second, whichever backup is restored and however soon', () => {
    const backups = [10];
    let highest = 1e9;
    for (let nowMs = NOW; backups.length < 50; nowMs += 1000) {
      const resumed = revisionAfterBreak(backups[(backups.length * 7) % 11] ?? backups.at(-1), nowMs);
      expect(resumed).toBeGreaterThan(highest);
      backups.push(resumed + 5);
      highest = resumed + 900_000;
    }
  });

  test.each([
    ['is unset', 10, 0],
    ['is behind the last break', RESUMED, NOW - 86_400_000],
    ['is centuries ahead', 10, Date.UTC(2400, 0, 1)],
  ])('is far above the backup, and still moves with a clock that %s', (_, revision, nowMs) => {
    const resumed = revisionAfterBreak(revision, nowMs);
    expect(resumed - revision).toBeGreaterThanOrEqual(1e12);
    expect(resumed - revision).toBeLessThan(2e12);
    expect(revisionAfterBreak(revision, nowMs + 1000) - resumed).toBe(1e6);
  });

  test('stays well below 2^53', () => {
    expect(revisionAfterBreak(1, Date.UTC(2159, 11, 31))).toBeLessThan(2 ** 52);
    expect(() => revisionAfterBreak(2 ** 53 - 2 ** 49, NOW)).toThrow('too high to jump');
  });
});

test('the table of gaps is bounded, and never takes a lost revision for a kept one', () => {
  const gaps = new Gaps();
  for (let at = 0; at < 200; at++) gaps.add({ lastKept: at * 10 + 3, resumed: at * 10 + 10 });
  expect(gaps.all).toHaveLength(64);
  for (let at = 0; at < 200; at++) expect(gaps.around(at * 10 + 4)).toBeDefined();
  expect([3, 1990, 1993, 2000].map((revision) => gaps.around(revision))).toEqual(Array(4).fill(undefined));
  expect([2, 3, 5, 6].map((writes) => gaps.before(2002, writes))).toEqual([2000, 1992, 1990, 1982]);
  expect([2000, 1995, 1992, 1982].map((from) => gaps.writesBetween(from, 2002))).toEqual([2, 2, 3, 6]);
});

test('keys keep their history and the gap reads as compacted, also after a restart, a snapshot and a compaction', () => {
  const state = openState();
  expect(applySlot(state, BREAK)[0].error?.message).toContain('needs feature level 2');
  state.enterLevel(2);
  applySlot(state, put('a'), put('b'), BREAK, put('c'));
  checkpoint(state);
  const wanted = { clusterId: 'c', leastSlot: 0 };
  const copy = openState();
  const incoming = copy.receiveSnapshot(wanted);
  for (const piece of state.snapshot(wanted).pieces) incoming.add(piece);
  incoming.install();

  const reads = [2, 3, 4, RESUMED - 1, RESUMED, RESUMED + 1].map((revision) => ({ range: { key: b('k'), revision } }));
  const read = (from) => applySlot(from, ...reads).map(({ range, error }) => `${range?.kvs[0].value ?? error.message}`);
  const gone = 'etcdserver: mvcc: required revision has been compacted';
  for (const each of [restart(state), restart(copy)]) {
    expect(read(each)).toEqual(['a', 'b', gone, gone, 'b', 'c']);
    const [{ range }] = applySlot(each, { range: { key: b('k') } }, { compact: { revision: 1000 } });
    expect(range.kvs[0]).toMatchObject({ create_revision: '2', mod_revision: `${RESUMED + 1}`, version: '3' });
    each.contents.tidy();
    expect(read(restart(each))).toEqual([gone, gone, gone, gone, 'b', 'c']);
  }
});

test('automatic compaction counts writes, and not the gap', async () => {
  const { apply, keys } = await startNewCluster({ historyRevisions: 50 });
  apply(...Array(40).fill(put('before')), BREAK, ...Array(20).fill(put('after')));
  await expect.poll(() => keys().history.compacted).toBe(11);
  apply(...Array(40).fill(put('later')));
  await expect.poll(() => keys().history.compacted).toBe(RESUMED + 10);
});

describe('a watch', () => {
  async function start() {
    const cluster = await startNewCluster();
    const watch = async (start_revision: number) => {
      const stream = cluster.open('etcdserverpb.Watch/Watch');
      stream.write({ create_request: { key: b('k'), start_revision } });
      return { created: await stream.next(), next: stream.next };
    };
    return { ...cluster, watch };
  }
  const COMPACTED = { canceled: true, compact_revision: `${RESUMED}`, events: [] };

  test.each([4, 5, RESUMED - 1])('from %i, in the gap, is told of no later position before it fails', async (from) => {
    const { apply, watch } = await start();
    apply(put('a'), put('b'), BREAK, put('c'));
    const { created, next } = await watch(from);
    expect(created.header.revision).toBe(`${from - 1}`);
    expect(await next()).toMatchObject(COMPACTED);
  });

  test('from the kept history, or from where it resumed, gets every event', async () => {
    const { apply, watch } = await start();
    apply(put('a'), put('b'), BREAK, put('c'));
    const values = async (from) => (await (await watch(from)).next()).events.map(({ kv }) => `${kv.value}`);
    expect([await values(3), await values(RESUMED)]).toEqual([['b', 'c'], ['c']]);
  });

  test('that is open during the break fails, and an empty store does not lead it back', async () => {
    const { apply, watch } = await start();
    const watches = [await watch(0), await watch(3), await watch(20)];
    expect(watches.map(({ created }) => created.header.revision)).toEqual(['1', '2', '19']);
    apply(put('a'), put('b'), BREAK, put('c'));
    for (const { next } of watches) expect(await next()).toMatchObject(COMPACTED);
  });
});
