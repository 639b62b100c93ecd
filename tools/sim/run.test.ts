import { expect, test } from 'vitest';
import { Violation } from './agreement.js';
import { History } from './history.js';
import { simulate } from './run.js';
import { scenarioFor } from './scenario.js';

test('a seed replays its run exactly', () => {
  const traces = [7, 7, 8].map((seed) => {
    const lines = [];
    simulate(scenarioFor(seed), (line) => lines.push(line));
    return lines;
  });
  expect(traces[0].length).toBeGreaterThan(100);
  expect(traces[1]).toEqual(traces[0]);
  expect(traces[2]).not.toEqual(traces[0]);
});

test('the first seeds pass, and soon reach every size of cluster and every rare branch of the protocol', () => {
  const wanted = new Set([
    ...[1, 3, 4, 5, 7, 9],
    ...['decided-classic', 'decided-fast', 'decided-recovered', 'collision', 'lost-slot', 'skipped-ahead'],
    ...['took-over-classic-round', 'took-over-fast-round', 'learned-by-value-rule', 'dropped-duplicate', 'reordered'],
    ...['register-round', 'changing-epoch', 'trimmed', 'snapshot-wanted', 'mode', 'wipe-acceptor', 'wipe-learner'],
    ...['at-carry', 'at-stop-entry', 'comeback', 'learner-put-back', 'stale-lists', 'upgrade', 'level-1', 'level-2'],
  ]);
  for (let seed = 1; wanted.size > 0 && seed <= 150; seed++) {
    const { violation, scenario, reached } = simulate(scenarioFor(seed));
    expect(violation, `seed ${seed}`).toBeUndefined();
    for (const what of [scenario.acceptors, ...Object.keys(reached)]) wanted.delete(what);
  }
  expect([...wanted]).toEqual([]);
});

test('a run that stalls is still checked for safety', () => {
  const stuck = () => ({
    acknowledged: 0,
    start() {},
    stop() {},
    stuckSince: () => ['a client'],
    unfinished: () => '',
    check(hasRecovered) {
      throw new Violation(`durability: checked, with hasRecovered ${hasRecovered}`);
    },
  });
  expect(simulate(scenarioFor(1), undefined, stuck).violation).toBe('durability: checked, with hasRecovered false');
});

test('a run that decides nothing fails', () => {
  expect(simulate({ ...scenarioFor(1), proposers: 0 }).violation).toMatch(/^progress/);
});

const append = (item, invokedAt, at, output) => ({ input: { append: item }, invokedAt, completion: { at, output } });

test.each([
  ['a lost write', [append('a', 0, 1, 1)], ['b'], /durability: a .* lost/],
  ['a repeated write', [append('a', 0, 1, 1)], ['a', 'a'], /exactly once/],
  ['writes out of real-time order', [append('a', 0, 1, 2), append('b', 2, 3, 1)], ['b', 'a'], /linearizability/],
  [
    'a stale read',
    [append('a', 0, 1, 1), { input: 'length', invokedAt: 2, completion: { at: 3, output: 0 } }],
    ['a'],
    /linearizability/,
  ],
])('the history check rejects %s', (_, operations, items, violation) => {
  const history = new History();
  history.list.push(...operations);
  expect(() => history.check(items, 10)).toThrow(violation);
});
