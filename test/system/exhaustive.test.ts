import { expect, test } from 'vitest';
// The compiled code, which is several times faster than what the test runner makes of the source.
import { quorumsFor } from '../../dist/lib/paxos/quorums.js';
import { ExhaustiveSearch } from '../../dist/tools/sim/exhaustive/search.js';

test('no state of one slot has two values chosen', { timeout: 600_000 }, () => {
  const result = new ExhaustiveSearch(quorumsFor(4)).run();
  console.log(`${result.states} states`);
  expect(result.disagreement).toBeUndefined();
  // The fast ballot, its recovery and the rival's.
  expect(result.chosenIn).toEqual(['1.0', '1.1', '2.0']);
});

test.each([
  { phase1: 2, classic: 3, fast: 3 },
  { phase1: 3, classic: 1, fast: 3 },
  { phase1: 3, classic: 3, fast: 2 },
])('the search finds a disagreement with the unsafe quorums %o', (quorums) => {
  expect(new ExhaustiveSearch(quorums).run().disagreement).toHaveLength(4);
});
