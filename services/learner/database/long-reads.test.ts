import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { commandCodec, resultCodec } from '../../../lib/public/commands.js';
import { MAX_LONG_RESULT_BYTES } from '../../../lib/public/limits.js';
import { publicCodec } from '../../../lib/public/protos.js';
import { applySlot, checkpoint } from '../../../test/support/local-learner.js';
import { ALL, applyInSlices, fill, keyOf, openSliced } from '../../../test/support/slices.js';
import { finish, Pace, type Work } from '../core/work.js';
import { gather, type LongResult } from './commands/long-result.js';
import type { Database } from './database.js';
import { Ranking } from './keys/ranking.js';
import { describeLease } from './leases/reads.js';

const COUNT = 3000;
const SLICE = 200;

const start = (state: Database, command: object, maxBytes = MAX_LONG_RESULT_BYTES) =>
  state.answer(state.readOf(commandCodec.encode(command)), maxBytes);
const resultOf = async (answer) => resultCodec.decode(await gather(await answer));

function filled(valueBytes = 200) {
  const state = openSliced(SLICE);
  fill(state, COUNT, (number) => ({ value: Buffer.alloc(valueBytes, `${(number * 7919) % 10_007},`) }));
  return state;
}

function replaceAll(state: Database) {
  applySlot(state, { delete_range: ALL });
  fill(state, 5);
  applySlot(state, { compact: { revision: state.contents.keys.revision } });
  for (let step = 0; step < 5; step++) checkpoint(state);
}

test.each([
  ['a range', { range: ALL }],
  ['a range from its end', { range: { ...ALL, sort_order: 'DESCEND', limit: COUNT - 1 } }],
  ['a filtered range', { range: { ...ALL, min_mod_revision: COUNT - 5 } }],
  ['a sorted range', { range: { ...ALL, sort_target: 'VALUE', sort_order: 'ASCEND', keys_only: true } }],
  ['a count in the past', { range: { ...ALL, count_only: true, revision: 2 } }],
  [
    'a comparison',
    { txn: { compare: [{ ...ALL, result: 'GREATER', version: 0 }], success: [{ request_range: ALL }] } },
  ],
])('%s takes slices, and stays at its revision through a deletion and a compaction', async (_name, command) => {
  const state = filled();
  const expected = state.read(commandCodec.encode(command));
  const answer = start(state, command);
  expect(answer).toBeInstanceOf(Promise);
  replaceAll(state);
  expect((await gather(await answer)).equals(expected)).toBe(true);
  expect(state.contents.keys.history.needsPruning).toBe(true);
});

test('a large reply holds a few bytes for each key, and reads each value only when its piece is taken', async () => {
  const state = filled(3000);
  const reads = vi.spyOn(state.contents.keys, 'keyValue');
  const answer = (await start(state, { range: ALL })) as LongResult;
  expect([answer.bytes > 9e6, answer.heldBytes < 6e5, reads.mock.calls.length < 100]).toEqual([true, true, true]);
  let bytes = 0;
  for await (const piece of answer.pieces) {
    bytes += piece.length;
    expect(piece.length).toBeLessThan(300_000);
    expect(reads.mock.calls.length * 3000).toBeLessThan(bytes);
  }
  expect(bytes).toBe(answer.bytes);
  await expect(start(state, { range: ALL }, 1e6)).rejects.toThrow('would be larger');
});

test('a read fails clearly when the state is replaced, or when it has held too much history back', async () => {
  const state = filled();
  const slow = await start(state, { range: ALL });
  // As if hundreds of megabytes had been overwritten.
  state.contents.keys.history.totalFreed += 3e8;
  replaceAll(state);
  await expect(gather(slow)).rejects.toThrow('has been compacted');
  fill(state, COUNT);
  const replaced = start(state, { range: ALL });
  state.machine.emptyContents();
  await expect(replaced).rejects.toThrow('replaced meanwhile');
});

test('damage that a large reply comes upon fails it, and raises the alarm', async () => {
  const state = openSliced(SLICE, { cacheBytes: 1 });
  fill(state, 40, () => ({ value: Buffer.alloc(20_000) }));
  checkpoint(state);
  state.machine.disk.run('UPDATE pages SET data = zeroblob(9) WHERE id = 30');
  await expect(gather(await start(state, { range: ALL }))).rejects.toThrow('ask another learner');
  expect(state.alarms()).toMatchObject([{ kind: 'corrupt' }]);
});

test('sorting by value with a limit reads each value about once', async () => {
  const state = filled();
  const reads = vi.spyOn(state.contents.keys, 'keyValue');
  const { range } = await resultOf(start(state, { range: { ...ALL, limit: 1, sort_target: 4, sort_order: 2 } }));
  expect([`${range.kvs[0].value}`.slice(0, 5), range.more, range.count]).toEqual(['9997,', true, `${COUNT}`]);
  expect(reads.mock.calls.length).toBeLessThan(COUNT + 20);
});

test('a ranking is a stable sort, and holds little more than it keeps', () => {
  const keys = fc.array(fc.nat(30), { maxLength: 400, size: 'max' });
  const property = fc.property(keys, fc.constantFrom(1, 7, 50, Infinity), (numbers, keep) => {
    const pace = new Pace({ now: () => 0 }, 1, 100);
    // So costly that a run is eight.
    const order = { keyOf: (id) => numbers[id], compare: (a, b) => a - b, unitsOf: () => 1016 };
    const ranking = new Ranking(order, pace, keep);
    for (const id of numbers.keys()) {
      if (ranking.add(id)) finish(ranking.settle(), pace);
      expect(ranking.runs.flat().length).toBeLessThanOrEqual(2 * keep);
    }
    const sorted = [...numbers.keys()].sort((a, b) => numbers[a] - numbers[b]);
    expect(finish(ranking.result(), pace)).toEqual(sorted.slice(0, keep));
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test("a lease's keys come in order, and without a write that is in progress", async () => {
  const state = openSliced(SLICE);
  applySlot(state, { lease_grant: { ID: 1, TTL: 9 } });
  fill(state, 200, (number) => ({ key: keyOf(199 - number), lease: number % 2 }));
  const ask = () => state.answer((reading) => describeLease(reading, { id: 1n, withKeys: true, remainingMs: 0 }), 1e6);
  const answers = [ask()];
  applyInSlices(state, { lease_revoke: { ID: 1 } }, () => answers.push(ask()));
  expect(answers.length).toBeGreaterThan(2);
  for (const answer of answers) {
    const { keys } = publicCodec('etcdserverpb.LeaseTimeToLiveResponse').decode(await answer);
    expect(keys.join()).toBe(Array.from({ length: 100 }, (_, half) => keyOf(2 * half)).join());
  }
});

test('four long reads run at a time, short ones pass them, and the rest wait, are refused or are dropped', async () => {
  const { jobs } = openSliced(SLICE);
  const slices: number[] = [];
  let isOver = false;
  function* work(most = Infinity): Work {
    const index = slices.push(0) - 1;
    while (!isOver && ++slices[index] < most) yield;
  }
  const outcomes = Array.from({ length: 262 }, () => jobs.read(work(), () => isOver).catch(({ message }) => message));
  expect(await outcomes.at(-1)).toContain('too many long reads');
  await jobs.read(work(3));
  await expect.poll(() => slices[0]).toBeGreaterThan(20);
  expect(slices.filter((count) => count > 3)).toHaveLength(4);
  expect(slices[0] - slices[3]).toBeLessThanOrEqual(1);
  isOver = true;
  expect((await Promise.all(outcomes)).filter((message) => message.includes('nobody waits'))).toHaveLength(260);
});
