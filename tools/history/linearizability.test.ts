import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { checkLinearizable, IMPOSSIBLE } from './linearizability.js';

const register = {
  initial: 0,
  step(state, input, completion) {
    if (input.kind === 'write') return input.value;
    if (input.kind === 'add') return state + input.value;
    return completion === undefined || completion.output === state ? state : IMPOSSIBLE;
  },
  isRead: (input) => input.kind === 'read',
};

const operation = (input, invokedAt, at, output) => ({
  input,
  invokedAt,
  completion: at === undefined ? undefined : { at, output },
});
const write = (value, from, to) => operation({ kind: 'write', value }, from, to);
const add = (value, from, to) => operation({ kind: 'add', value }, from, to);
const read = (value, from, to) => operation({ kind: 'read' }, from, to, value);

describe('accepts', () => {
  test.each([
    ['an empty history', []],
    ['the old value during a write', [write(1, 0, 9), read(0, 1, 2), read(1, 3, 4)]],
    ['concurrent writes in either order', [write(1, 0, 5), write(2, 1, 6), read(1, 7, 8)]],
    ['a read that starts at the instant a write ends', [write(1, 0, 1), read(0, 1, 2)]],
    ['an unknown write that never happens', [write(1, 0), read(0, 5, 6)]],
    ['an unknown write that happens much later', [write(1, 0), write(2, 1, 2), read(2, 3, 4), read(1, 90, 91)]],
    ['two unknown operations in a row', [add(1, 0), add(2, 0), read(3, 1, 2)]],
  ])('%s', (_, history) => {
    expect(checkLinearizable(register, history)).toEqual({ kind: 'linearizable' });
  });
});

describe('rejects', () => {
  test.each([
    ['a stale read', [write(1, 0, 1), read(0, 2, 3)]],
    ['a value that nobody wrote', [write(1, 0, 1), read(7, 2, 3)]],
    ['a read from the future', [write(1, 2, 3), read(1, 0, 1)]],
    ['a read that goes back during a write', [write(1, 0, 9), read(1, 1, 2), read(0, 3, 4)]],
    ['an unknown write seen before it was sent', [write(1, 5), read(1, 0, 1)]],
    ['an unknown write that happens twice', [write(1, 0), read(1, 1, 2), write(2, 3, 4), read(1, 5, 6)]],
    ['an addition applied twice', [add(1, 0, 1), read(2, 2, 3)]],
  ])('%s, and names the read', (_, history) => {
    expect(checkLinearizable(register, history)).toMatchObject({ kind: 'violation', stuck: history.at(-1) });
  });

  test('times that cannot be', () => {
    expect(() => checkLinearizable(register, [write(1, 5, 4)])).toThrow(/cannot complete/);
    expect(() => checkLinearizable(register, [write(1, Number.NaN)])).toThrow(/cannot complete/);
  });
});

test('a search that runs out of steps is undecided', () => {
  const history = [...Array.from({ length: 24 }, (_, bit) => add(2 ** bit, 0, 1)), read(-1, 2, 3)];
  expect(checkLinearizable(register, history, 10_000).kind).toBe('undecided');
});

test('decides a long history with many unknown writes, with and without a stale read at its end', () => {
  const history = [];
  for (let step = 1; step <= 2_000; step++) {
    const at = step * 10;
    history.push(write(step, at - 12, at + 1), read(step, at, at + 14));
    if (step % 100 === 0) history.push(write(-step, at));
  }
  expect(checkLinearizable(register, history).kind).toBe('linearizable');
  expect(checkLinearizable(register, [...history, read(5, 30_000, 30_001)], 20_000_000).kind).toBe('violation');
});

function someOrderIsLegal(state, rest) {
  if (rest.every(({ completion }) => !completion)) return true;
  return rest.some((first) => {
    if (rest.some(({ completion }) => completion && completion.at < first.invokedAt)) return false;
    const after = register.step(state, first.input, first.completion);
    const others = rest.filter((other) => other !== first);
    return after !== IMPOSSIBLE && someOrderIsLegal(after, others);
  });
}

test('agrees with trying every order', () => {
  const anyOperation = fc
    .tuple(fc.constantFrom(write, add, read), fc.nat(3), fc.nat(10), fc.option(fc.nat(5), { freq: 3 }))
    .map(([make, value, from, length]) => make(value, from, length === null ? undefined : from + length));
  const seen = { linearizable: 0, violation: 0 };
  fc.assert(
    fc.property(fc.array(anyOperation, { maxLength: 8 }), (history) => {
      const expected = someOrderIsLegal(0, history) ? 'linearizable' : 'violation';
      seen[expected]++;
      expect(checkLinearizable(register, history).kind).toBe(expected);
      expect(checkLinearizable({ ...register, isRead: undefined }, history).kind).toBe(expected);
    }),
    { numRuns: 5_000, seed: 1 },
  );
  expect(Math.min(seen.linearizable, seen.violation)).toBeGreaterThan(1_000);
});
