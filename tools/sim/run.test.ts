import { expect, test } from 'vitest';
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

test('twenty-four seeds pass, and reach every rare branch of the protocol', () => {
  const reports = Array.from({ length: 24 }, (_, seed) => simulate(scenarioFor(seed)));
  expect(reports.filter(({ violation }) => violation)).toEqual([]);
  expect(new Set(reports.map(({ scenario }) => scenario.acceptors))).toEqual(new Set([1, 3, 4, 5, 7, 9]));
  expect(reports.flatMap(({ reached }) => Object.keys(reached))).toEqual(
    expect.arrayContaining([
      ...['decided-classic', 'decided-fast', 'decided-recovered', 'collision', 'lost-slot', 'skipped-ahead'],
      ...['took-over-classic-round', 'took-over-fast-round', 'learned-by-value-rule', 'dropped-duplicate', 'reordered'],
      ...['register-round', 'changing-epoch', 'trimmed', 'snapshot-wanted', 'mode', 'wipe-acceptor', 'wipe-learner'],
    ]),
  );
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
