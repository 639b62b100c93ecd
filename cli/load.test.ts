import { expect, it } from 'vitest';
import { runLoad } from './load.js';

it('keeps the asked number in flight, and counts only what succeeded', async () => {
  const stop = new AbortController();
  let [inFlight, most, succeeded, failed] = [0, 0, 0, 0];
  const operation = async (index) => {
    most = Math.max(most, ++inFlight);
    await new Promise(setImmediate);
    inFlight--;
    if (index === 50) stop.abort();
    if (index % 5 === 4) throw new Error(`failure ${++failed}`);
    succeeded++;
  };
  const result = await runLoad(operation, { inFlight: 7, durationMs: 3_600_000, signal: stop.signal });
  expect(result).toMatchObject({ operations: succeeded, errors: failed, firstError: 'failure 1' });
  expect([most, inFlight]).toEqual([7, 0]);
  expect(result.opsPerSecond * result.seconds).toBeCloseTo(succeeded, -1);
});
