import { expect, test } from 'vitest';
import { findGuards, instrument } from './find.js';

const SOURCE = `function vote(ballot, promised, full) {
  if (ballot < promised || (full && ballot > 9)) return 'no';
  if (ballot > promised && !full) promised = ballot;
  return promised;
}`;

test('guards are found, each with the value that drops it', () => {
  expect(findGuards('f.js', SOURCE).map(({ within, text, neutral }) => [within, text, neutral])).toEqual([
    ['vote', 'ballot < promised', false],
    ['vote', 'full && ballot > 9', false],
    ['vote', 'ballot > 9', true],
    ['vote', 'ballot > promised', true],
    ['vote', '!full', true],
  ]);
});

test('instrumented code does the same until one guard is overruled', () => {
  const code = instrument(SOURCE, findGuards('f.js', SOURCE), 10);
  const build = (guard) => new Function('guard', `return ${code}`)(guard);
  const calls = (vote) => [vote(1, 2, false), vote(3, 2, false), vote(3, 2, true), vote(10, 2, true)];
  expect(calls(build((_, value) => value))).toEqual(['no', 3, 2, 'no']);
  expect(calls(build((number, value) => (number === 10 ? false : value)))).toEqual([2, 3, 2, 'no']);
  expect(calls(build((number, value) => (number === 12 ? true : value)))).toEqual(['no', 3, 'no', 'no']);
});
