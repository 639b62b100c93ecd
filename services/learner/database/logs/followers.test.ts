import { expect, test } from 'vitest';
import { applySlot, openState } from '../../../../test/support/local-learner.js';

test('a follower without room gets the same page in small pieces, also while the log grows', () => {
  const state = openState();
  const append = (...values: Buffer[]) => applySlot(state, { append: { log: 'feed', values } });
  append(Buffer.from('small'), Buffer.from(Array.from({ length: 100_000 }, (_, index) => index % 251)));
  const follower = state.followers.open('feed', undefined, 'cluster');
  const whole = follower.read();
  const { response, end } = follower.readSparingly();
  append(...Array(200).fill(Buffer.from('later')));
  const pieces = [...response.pieces];
  expect([end, response.bytes]).toEqual([2, whole.response.length]);
  expect(Buffer.concat(pieces).equals(whole.response)).toBe(true);
  expect(Math.max(...pieces.map(({ length }) => length))).toBe(16 * 1024);
});
