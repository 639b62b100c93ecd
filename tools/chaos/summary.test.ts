import { expect, test } from 'vitest';
import { soundHistory } from '../../test/support/sound-history.js';
import { summarize } from './summary.js';

test('the longest outage is between acknowledged writes, and is laid to the fault before it', () => {
  const summary = summarize(soundHistory());
  expect(summary.longestOutage).toEqual({ startMs: 45, lengthMs: 860, fault: 'kill the leader' });
  expect(summary.faults.map(({ outageMs }) => outageMs)).toEqual([860]);
  expect(summary.calls).toEqual({ ok: 12, refused: 2, unknown: 2, p50Ms: 5, p99Ms: 5, maxMs: 5 });
});

test('an outage that never ends lasts to the end of the run', () => {
  expect(summarize({ ...soundHistory(), durationMs: 9000 }).longestOutage).toMatchObject({ lengthMs: 9000 - 906 });
  expect(summarize({ ...soundHistory(), calls: [] }).longestOutage).toMatchObject({ startMs: 0, lengthMs: 1000 });
});
