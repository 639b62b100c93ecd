import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

// In the background at a low priority, deleting one folder can outlast the time limit of a test's clean-up.
test('CI runs each suite as a step of its own, once its background work has ended', () => {
  const lines = readFileSync('.ci/run', 'utf8').split('\n');
  const suites = lines.filter((line) => /npm test|vitest/.test(line));
  expect(suites.filter((line) => !line.startsWith('step ') || /\bnice\b|&$/.test(line))).toEqual([]);
  expect(lines.slice(0, lines.indexOf(suites[0]))).toContain('step await_peers');
});
