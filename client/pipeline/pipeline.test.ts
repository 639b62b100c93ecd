import { getEventListeners } from 'node:events';
import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { holdClock } from '../../test/support/clock.js';
import { type Behaviour, ScriptedLearners } from '../../test/support/scripted-learners.js';

const numbers = (length) => Array.from({ length }, (_, index) => index);
const inTurn =
  (...behaviours: Behaviour[]) =>
  () =>
    behaviours.shift() ?? 'answer';

/** Options for a client whose time stands still, but for one step of `ms` once it has heard of a failure. */
function untilFirstRetry(ms: number) {
  const clock = holdClock();
  return { onRetry: vi.fn().mockImplementationOnce(() => clock.advance(ms)) };
}

afterEach(() => void vi.restoreAllMocks());

describe('batching', () => {
  it('sends a lone call by itself, and the calls of one turn together', async () => {
    const learners = await ScriptedLearners.start(1);
    const log = learners.client().log('l');
    await log.append('alone');
    await Promise.all(numbers(2500).map((index) => log.append(String(index))));
    expect(learners.batches.map((batch) => batch.commands.length)).toEqual([1, 1024, 1024, 452]);
    expect(learners.batches.at(-1).acknowledged).toBe('1');
  });

  it('keeps reads out of the log unless they are among writes', async () => {
    const learners = await ScriptedLearners.start(1);
    const client = learners.client();
    await Promise.all([client.get('k'), client.get('k')]);
    await Promise.all([client.get('k'), client.log('l').append('x'), client.get('k'), client.range({ prefix: 'k' })]);
    const shapes = learners.batches.map((batch) => [batch.sequence, batch.commands.length]);
    expect(shapes).toEqual([
      ['0', 2],
      ['1', 3],
      ['0', 1],
    ]);
  });

  it('sends a value as it was at the call', async () => {
    const learners = await ScriptedLearners.start(1);
    const value = Buffer.from('before');
    const appended = learners.client().log('l').append(value);
    value.fill('!');
    await appended;
    expect(learners.log).toEqual(['before']);
  });

  it('serves a stale read while a write waits', async () => {
    const learners = await ScriptedLearners.start(1);
    learners.script = (batch) => (batch.stale ? 'answer' : 'hang');
    const client = learners.client();
    const stuck = client.log('l').append('x');
    expect((await client.get('k', { stale: true })).text).toBe('0');
    client.close();
    await expect(stuck).rejects.toMatchObject({ code: 'closed' });
  });
});

describe('changing learner', () => {
  it.each(['apply-and-break', 'apply-and-hang', 'break-halfway', 'no-quorum'] as const)(
    'applies once after %s',
    async (fault) => {
      const learners = await ScriptedLearners.start(2);
      learners.script = (_, learner) => (learner === 0 ? fault : 'answer');
      const log = learners.client({ failoverMs: 200 }).log('l');
      expect(await Promise.all(['a', 'b', 'c'].map((value) => log.append(value)))).toEqual([0, 1, 2]);
      expect(learners.log).toEqual(['a', 'b', 'c']);
    },
  );

  it.each([
    ['is frozen', undefined, { failoverMs: 200 }],
    ['is behind', { caught_up: false }, {}],
  ])('sends nothing to a learner that %s', async (_, opening, options) => {
    const learners = await ScriptedLearners.start(2);
    learners.opening = (learner) => (learner === 0 ? opening : {});
    await learners.client(options).log('l').append('x');
    expect(new Set(learners.batches.map((batch) => batch.learner))).toEqual(new Set([1]));
  });

  it.each(numbers(6))('keeps every call in order under random faults, seed %i', async (seed) => {
    const faults: Behaviour[] = ['apply-and-break', 'break-halfway', 'break', 'refuse', 'no-quorum', 'answer-in-parts'];
    const script = fc.sample(fc.constantFrom(...faults, ...Array(12).fill('answer')), {
      seed,
      numRuns: 60,
      unbiased: true,
    });
    const kinds = fc.sample(fc.integer({ min: 0, max: 39 }), { seed, numRuns: 1500, unbiased: true });
    const learners = await ScriptedLearners.start(3);
    learners.script = inTurn(...script);
    const client = learners.client();
    const expected = [];
    const answers = [];
    let appended = 0;
    for (const kind of kinds) {
      if (kind < 3) await new Promise(setImmediate);
      expected.push(appended);
      if (kind === 0) answers.push(client.range('k').then(({ entries }) => Number(entries[0].text)));
      else if (kind < 15) answers.push(client.get('k').then(({ text }) => Number(text)));
      else answers.push(client.log('l').append(String(appended++)));
    }
    expect(await Promise.all(answers)).toEqual(expected);
    expect(learners.log).toEqual(numbers(appended).map(String));
    expect(new Set(learners.batches.map((batch) => batch.learner)).size).toBe(3);
  });
});

describe('outcomes', () => {
  it('says that a write did not happen if it never left, and never sends it', async () => {
    const learners = await ScriptedLearners.start(1);
    learners.opening = () => undefined;
    const log = learners.client({ failoverMs: 100 }).log('l');
    await expect(log.append('late', { timeoutMs: 50 })).rejects.toMatchObject({
      code: 'timeout',
      outcome: 'not-applied',
    });
    learners.opening = () => ({});
    await log.append('next');
    expect(learners.log).toEqual(['next']);
  });

  it('says unknown with the reason, and settles that write before the next', async () => {
    const learners = await ScriptedLearners.start(1);
    const log = learners.client(untilFirstRetry(1000)).log('l');
    await log.append('first');
    learners.script = () => 'no-quorum';
    await expect(log.append('doubtful', { timeoutMs: 1000 })).rejects.toMatchObject({
      code: 'timeout',
      outcome: 'unknown',
      message: expect.stringContaining('no quorum: 1 of 3 acceptors'),
    });
    learners.script = () => 'answer';
    expect(await log.append('next')).toBe(2);
  });

  it('takes back a refused write, so that one aborted meanwhile never happens', async () => {
    const learners = await ScriptedLearners.start(1);
    learners.script = inTurn('refuse');
    const controller = new AbortController();
    const log = learners.client({ onRetry: () => controller.abort() }).log('l');
    const [aborted, kept] = [log.append('aborted', { signal: controller.signal }), log.append('kept')];
    await expect(aborted).rejects.toMatchObject({ code: 'aborted', outcome: 'not-applied' });
    expect(await kept).toBe(0);
  });

  it('does not take a refusal as proof when an earlier attempt may have applied', async () => {
    const learners = await ScriptedLearners.start(1);
    learners.script = inTurn('apply-and-break', 'refuse');
    expect(await learners.client().log('l').append('once')).toBe(0);
    expect(learners.log).toEqual(['once']);
  });

  it('reports overload when refusals outlast the deadline', async () => {
    const learners = await ScriptedLearners.start(1);
    const client = learners.client(untilFirstRetry(500));
    await client.get('k');
    learners.script = () => 'refuse';
    await expect(client.get('k', { timeoutMs: 500 })).rejects.toMatchObject({ code: 'overloaded' });
  });

  it('fails only the writes in flight when the cluster has forgotten the client', async () => {
    const learners = await ScriptedLearners.start(1);
    learners.script = inTurn('forget');
    const client = learners.client();
    const [write, read] = [client.log('l').append('x'), client.get('k')];
    await expect(write).rejects.toMatchObject({ code: 'interrupted', outcome: 'unknown' });
    expect((await read).text).toBe('0');
    expect(await client.log('l').append('y')).toBe(0);
  });

  it('does not repeat a write in another cluster', async () => {
    const learners = await ScriptedLearners.start(2);
    learners.opening = (learner) => ({ cluster_id: `cluster-${learner}` });
    learners.script = inTurn('break');
    await expect(learners.client().log('l').append('x')).rejects.toMatchObject({ outcome: 'unknown' });
    expect(learners.log).toEqual([]);
  });

  it('takes a new id and the present slot after a long rest, before the cluster can forget it', async () => {
    const learners = await ScriptedLearners.start(1);
    const log = learners.client().log('l');
    await log.append('a');
    const now = performance.now.bind(performance);
    vi.spyOn(performance, 'now').mockImplementation(() => now() + 3_600_000);
    learners.opening = () => ({ applied_slot: 77 });
    await log.append('b');
    const [before, after] = learners.batches;
    expect(after.client).not.toBe(before.client);
    expect(after).toMatchObject({ since: '77', sequence: '1' });
  });
});

describe('bounds', () => {
  it.each([{ maxPendingCalls: 2 }, { maxPendingBytes: 250 }])('refuses calls past %o, and recovers', async (limit) => {
    const log = (await ScriptedLearners.start(1)).client(limit).log('l');
    const [first, second, third] = numbers(3).map(() => log.append('x'.repeat(100)));
    await expect(third).rejects.toMatchObject({ code: 'overloaded', outcome: 'not-applied' });
    expect([await first, await second, await log.append('x')]).toEqual([0, 1, 2]);
  });

  it('fails an oversized call alone', async () => {
    const log = (await ScriptedLearners.start(1)).client().log('l');
    const [large, small] = [log.append(Buffer.alloc(1.5 * 1024 * 1024)), log.append('x')];
    await expect(large).rejects.toMatchObject({ code: 'invalid', message: expect.stringContaining('1.5 MiB') });
    expect(await small).toBe(0);
  });

  it('gives a shared signal one listener, and takes it off again', async () => {
    const log = (await ScriptedLearners.start(1)).client().log('l');
    const { signal } = new AbortController();
    const calls = numbers(100).map(() => log.append('x', { signal }));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    await Promise.all(calls);
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  });
});
