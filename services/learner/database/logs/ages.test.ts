import { expect, test } from 'vitest';
import { commandCodec } from '../../../../lib/public/commands.js';
import { applySlot, openState, restart } from '../../../../test/support/local-learner.js';
import { addPart, copyContents } from '../copies/parts.js';
import { MAX_COHORTS } from './ages.js';

const limit = (seconds) => ({ set_retention: { log: 'a', retention: { max_age_seconds: seconds } } });
const APPEND = { append: { log: 'a', values: [Buffer.from('entry')] } };
const recordOf = (state) => state.contents.logs.get('a').record;
const report = (state, ms) => ({
  age_logs: { logs: [{ name: 'a', aged_slot: recordOf(state).ages.slot, elapsed_ms: ms }] },
});
/** Gives the first offset afterwards. */
const pass = (state, ms) => applySlot(state, report(state, ms)) && recordOf(state).first;

function limitedTo(seconds) {
  const state = openState();
  state.enterLevel(2);
  applySlot(state, limit(seconds), APPEND);
  return state;
}

test('an entry goes once the time reported after it reaches the limit, the newest too', () => {
  const state = limitedTo(60);
  expect(pass(state, 1e9)).toBe(0);
  applySlot(state, APPEND);
  expect([30_000, 29_999, 1, 29_999, 1].map((ms) => pass(state, ms))).toEqual([0, 0, 1, 1, 2]);
  expect(applySlot(state, APPEND)[0].append.offset).toBe('2');
});

test('the same time counts once, however many learners report it', () => {
  const state = limitedTo(60);
  pass(state, 0);
  const late = report(state, 40_000);
  applySlot(state, late, late);
  applySlot(state, late);
  expect(recordOf(state).first).toBe(0);
});

test('a lower limit applies at once, and a limit that was ended begins anew', () => {
  const state = limitedTo(60);
  pass(state, 0);
  applySlot(state, APPEND);
  pass(state, 20_000);
  expect(applySlot(state, limit(10))[0].set_retention.info).toMatchObject({
    first_offset: '1',
    retention: { max_age_seconds: '10' },
  });
  pass(state, 9000);
  applySlot(state, limit(0), limit(10));
  expect([9000, 9000, 1000].map((ms) => pass(state, ms))).toEqual([1, 1, 2]);
  expect(applySlot(state, limit(2 ** 40))[0].error.message).toContain('at most 100 years');
});

test('under steady appends it keeps little more than the limit, in a record of bounded size', () => {
  const state = limitedTo(320);
  for (let second = 0; second < 1000; second++) {
    applySlot(state, APPEND, report(state, 1000));
    expect(recordOf(state).ages.cohorts.length).toBeLessThanOrEqual(MAX_COHORTS);
    if (second < 400) continue;
    const { first, next } = recordOf(state);
    expect(next - first).toBeGreaterThanOrEqual(320);
    expect(next - first).toBeLessThanOrEqual(330);
  }
});

test('ages survive a restart and a copy, which only format 2 can hold', () => {
  const before = limitedTo(60);
  pass(before, 0);
  pass(before, 59_000);
  const restarted = restart(before);
  const copy = copyContents(restarted.contents);
  const restored = openState();
  restored.enterLevel(2);
  for (const part of copy.parts) addPart(restored.contents, part, 1);
  expect(copy.format).toBe(2);
  for (const state of [restarted, restored]) expect([999, 1].map((ms) => pass(state, ms))).toEqual([0, 1]);
});

test('level 1 refuses the limit before the log, and ignores one that an older learner let in', () => {
  const state = openState();
  expect(() => state.screen(commandCodec.encode(limit(60)))).toThrow('retention by age needs feature level 2');
  state.screen(commandCodec.encode(limit(0)));
  expect(applySlot(state, limit(60))[0].set_retention.info.retention.max_age_seconds).toBe('0');
  expect(copyContents(state.contents).format).toBe(1);
});
