import { expect, test } from 'vitest';
import { quorumProblem, quorumsFor } from './quorums.js';

test('the defaults are majorities and the least safe fast quorum', () => {
  expect([1, 3, 4, 5, 7, 9].map((n) => Object.values(quorumsFor(n)).join())).toEqual([
    '1,1,1',
    '2,2,3',
    '3,3,3',
    '3,3,4',
    '4,4,6',
    '5,5,7',
  ]);
  for (let n = 2; n <= 15; n++) {
    const quorums = quorumsFor(n);
    expect(quorumProblem(n, quorums)).toBeUndefined();
    expect(quorumProblem(n, { ...quorums, fast: quorums.fast - 1 })).toBeDefined();
  }
});

test('seven acceptors may have fast and classic quorums of five', () => {
  expect(quorumProblem(7, quorumsFor(7, { phase1: 5, classic: 5, fast: 5 }))).toBeUndefined();
});

test.each([
  [{ classic: 2 }, 'phase1 + classic > acceptors must hold, and 3 + 2 > 5 does not'],
  [{ fast: 3 }, 'phase1 + 2*fast > 2*acceptors must hold, and 3 + 2*3 > 2*5 does not'],
  [{ phase1: 6 }, 'from 1 to the 5 acceptors, not 6'],
])('%o is refused with what it breaks', (given, problem) => {
  expect(quorumProblem(5, quorumsFor(5, given))).toContain(problem);
});
