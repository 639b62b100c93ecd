import { describe, expect, onTestFinished, test } from 'vitest';
// The compiled code, which is several times faster than what the test runner makes of the source.
import { quorumsFor } from '../../dist/lib/paxos/quorums.js';
import { AcceptorCore } from '../../dist/services/acceptor/core/acceptor.js';
import { LogVoter } from '../../dist/services/acceptor/core/log-voter.js';
import { Applier } from '../../dist/services/learner/core/applier.js';
import { EpochEnd } from '../../dist/services/proposer/core/epoch-end.js';
import { Sequencer } from '../../dist/services/proposer/core/sequencer.js';
import { Acceptors } from '../../dist/tools/sim/exhaustive/epoch/acceptors.js';
import { EpochSearch } from '../../dist/tools/sim/exhaustive/epoch/search.js';
import { ExhaustiveSearch } from '../../dist/tools/sim/exhaustive/search.js';

test('no state of one slot has two values chosen', () => {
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

describe('the end of an epoch', () => {
  const CHOSEN = { name: 'r', bytes: 1, reaches: ['a0', 'a1'] };
  const VOTED_FOR = { name: 's', bytes: 1, reaches: ['a2'] };
  const FILLS_AN_ENTRY = { name: 'big', bytes: 256 * 1024, reaches: ['a0', 'a1', 'a2'] };
  const TWO_FREE = [
    { puts: true, ends: 'renewal' },
    { puts: true, ends: 'removal' },
  ];
  const END_PUT = [{ ends: 'renewal' }, { puts: true }];
  const END_FREE = [{ ends: 'renewal' }, { puts: true, ends: 'removal' }];
  const END_PUT_END = [...END_PUT, { ends: 'renewal' }];

  function search(ballots, registers = [CHOSEN]) {
    const result = new EpochSearch({ ballots, registers, maxStates: 1_000_000 }).run();
    console.log(`${result.states} states, ${result.epochs.length} ways to end`);
    return result;
  }

  /** Replaces a method until the test ends. A spy would keep every call. */
  function override({ prototype }, name, replace) {
    const original = prototype[name];
    expect(original, name).toBeTypeOf('function');
    prototype[name] = function (...args) {
      return replace(this, args, () => original.apply(this, args));
    };
    onTestFinished(() => {
      prototype[name] = original;
    });
  }

  const believeHearsay = () => override(Sequencer, 'onSettled', ({ slots }, [slot]) => slots.settle(slot));
  const skipConfirmation = () => override(EpochEnd, 'missing', () => '');

  test('two leaders that may each put and end it lose no register', () => {
    const { fault, epochs } = search(TWO_FREE, [CHOSEN, VOTED_FOR]);
    expect(fault).toBeUndefined();
    for (const epoch of [
      "p1's put by p1, p1's carry 1/1 (r) by p1, p1's stop (a0 a1 a2 from 4) by p1",
      "p2's put by p2, p2's carry 1/1 (r s) by p2, p2's stop (a0 a1 from 4) by p2",
      // The second leader finishes the first one's stop entry, or its carry.
      "p1's carry 1/1 (r) by p1, p1's stop (a0 a1 a2 from 3) by p2",
      "no-op by p2, p1's carry 1/1 (r s) by p2, p2's carry 1/1 (r) by p2, p2's stop (a0 a1 from 5) by p2",
      // It gives up the removal.
      "p2's carry 1/1 (r) by p2, p2's stop (a0 a1 a2 from 3) by p2",
    ])
      expect(epochs).toContain(epoch);
  });

  test('nor does a carry of two entries, of which one may be lost', () => {
    const { fault, epochs } = search(END_FREE, [FILLS_AN_ENTRY, CHOSEN]);
    expect(fault).toBeUndefined();
    expect(epochs).toContainEqual(expect.stringMatching(/^no-op by p2, p1's carry 2\/2 \(r\) by p2, p2's carry/));
    expect(epochs).toContainEqual(expect.stringMatching(/^p1's carry 1\/2 \(big\) by p1, p2's put/));
  });

  test('nor does a third ballot, which may complete what the first left', () => {
    const { fault, epochs } = search(END_PUT_END);
    expect(fault).toBeUndefined();
    expect(epochs).toContain("p1's carry 1/1 (r) by p1, p1's stop (a0 a1 a2 from 3) by p3");
    expect(epochs).toContain("p2's put by p3, p3's carry 1/1 (r) by p3, p3's stop (a0 a1 a2 from 4) by p3");
  });

  test('a register is lost if the leader believes hearsay and waits for no learner', () => {
    believeHearsay();
    skipConfirmation();
    const { fault } = search(TWO_FREE);
    expect(fault.problem).toBe("p1's stop (a0 a1 a2 from 3) loses the register r");
    expect(fault.steps).toContain("p2 is heard to propose p2's put in slot 1 of p2");
    expect(fault.steps.at(-1)).toBe('p1 hears that slot 1 is settled');
  });

  test.each([
    ['believes hearsay', believeHearsay],
    ['waits for no learner', skipConfirmation],
  ])('none is lost if the leader only %s', (_, plant) => {
    plant();
    expect(search(TWO_FREE).fault).toBeUndefined();
    expect(search(END_PUT, [FILLS_AN_ENTRY, CHOSEN]).fault).toBeUndefined();
  });

  test('a learner makes up for hearsay only if it checks the whole chain of a carry', () => {
    believeHearsay();
    override(Applier, 'onCarry', (applier, [carry]) => {
      applier.carry = carry;
    });
    expect(search(END_PUT, [FILLS_AN_ENTRY, CHOSEN]).fault.problem).toMatch(/loses the register big$/);
  });

  test('a register is lost if a sealed acceptor still votes', () => {
    override(AcceptorCore, 'onRegister', ({ log }, _, original) => {
      log.state.registersSealed = false;
      return original();
    });
    expect(search(END_PUT, [VOTED_FOR]).fault.problem).toMatch(/loses the register s$/);
  });

  test('two values are chosen in a slot if a promise hides its votes', () => {
    override(LogVoter, 'page', () => ({ page: [], next: undefined }));
    expect(search(END_PUT).fault.problem).toMatch(/^all of these are chosen: .* in slot 1 of p1, .* in slot 1 of p2$/);
  });

  test("merging the acceptors' states after the last election loses no way to end", () => {
    const merged = search(END_FREE);
    override(Acceptors, 'remainder', (_, [{ locals }]) => `apart ${locals.map(({ id }) => id)}`);
    const apart = search(END_FREE);
    expect(apart.states).toBeGreaterThan(merged.states);
    expect(apart.epochs).toEqual(merged.epochs);
  });
});
