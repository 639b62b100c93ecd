import { expect, test } from 'vitest';
import { quorumsFor } from './quorums.js';
import { Tally } from './tally.js';
import { safeVote } from './value-rule.js';

const vote = (valueId, round = 1, fast = true) => ({
  slot: 1,
  ballot: { round, incarnation: 1, step: 0 },
  fast,
  valueId,
});
const pick = (n, votes) =>
  safeVote(new Map(votes.map((each, i) => [`a${i}`, each])), { quorums: quorumsFor(n) })?.valueId;

test.each(['xxy', 'xyx', 'yxx'])('of five acceptors four voted x, so the replies %s give x', (order) => {
  expect(
    pick(
      5,
      [...order].map((id) => vote(id)),
    ),
  ).toBe('x');
});

test('one vote in the highest ballot outweighs a majority in a lower one', () => {
  expect(pick(5, [vote('old'), vote('old'), vote('new', 2, false)])).toBe('new');
});

test('with no votes any value is safe, and with too few replies none is', () => {
  expect(pick(3, [undefined, undefined])).toBeUndefined();
  expect(() => pick(3, [vote('x')])).toThrow(/phase-1 quorum/);
});

test.each([3, 4, 5, 7])('every quorum of %i acceptors gives the value that a fast quorum chose', (n) => {
  const { phase1, fast } = quorumsFor(n);
  const subsets = Array.from({ length: 2 ** n }, (_, bits) => [...Array(n).keys()].filter((i) => bits & (1 << i)));
  for (const chosenBy of subsets.filter(({ length }) => length >= fast)) {
    for (const asked of subsets.filter(({ length }) => length >= phase1)) {
      expect(
        pick(
          n,
          asked.map((i) => vote(chosenBy.includes(i) ? 'x' : 'y')),
        ),
      ).toBe('x');
    }
  }
});

test('a tally counts each acceptor once, within one ballot, against the quorum of that kind of round', () => {
  const tally = new Tally(quorumsFor(5));
  for (const acceptor of ['a0', 'a0', 'a1', 'a2']) tally.add(acceptor, vote('x'));
  for (const acceptor of ['a3', 'a4']) tally.add(acceptor, vote('x', 2, false));
  expect(tally.chosen).toBeUndefined();
  tally.add('a0', vote('x', 2, false));
  expect(tally.chosen?.ballot.round).toBe(2);
});
