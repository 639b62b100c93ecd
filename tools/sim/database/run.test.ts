import { expect, test } from 'vitest';
import { LockModel } from './clients/leases.js';
import { databaseScenarioFor, simulateDatabase } from './run.js';

test('a seed replays its run', () => {
  const [first, second] = [1, 1].map((seed) => simulateDatabase(databaseScenarioFor(seed)));
  expect(first.violation).toBeUndefined();
  expect(first.acknowledged).toBeGreaterThan(0);
  expect(second).toEqual(first);
});

test("the lock's model refuses a second holder, a token that does not rise, and a write under an old one", () => {
  const model = new LockModel();
  const lease = { isAlive: true };
  model.acquired('first', 5, lease);
  expect(() => model.acquired('second', 6, lease)).toThrow('while first holds it');
  lease.isAlive = false;
  expect(() => model.acquired('second', 5, lease)).toThrow('after first had 5');
  model.acquired('second', 6, lease);
  expect(() => model.fenced(5, model.latest)).toThrow('still writes');
});
