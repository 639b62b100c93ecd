import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../../test/support/cluster.js';
import { soundHistory } from '../../test/support/sound-history.js';
import { loadHistory, saveHistory } from './history.js';

test('a saved history comes back the same', () => {
  const path = join(temporaryFolder(), 'history.json');
  saveHistory(path, soundHistory());
  expect(loadHistory(path)).toEqual(soundHistory());
});

const withCall = (change) => ({ version: 1, ...soundHistory(), calls: [{ ...soundHistory().calls[0], ...change }] });

test.each([
  [{ version: 2 }, /format version 2 and this release reads 1/],
  [{ version: 1 }, /seed/],
  [withCall({ endMs: -1 }), /calls.0: a call ends before it starts/],
  [withCall({ request: { kind: 'get' } }), /calls.0: only answered calls have a result/],
])('a file that is no history is refused with the reason', (content, reason) => {
  const path = join(temporaryFolder(), 'history.json');
  writeFileSync(path, JSON.stringify(content));
  expect(() => loadHistory(path)).toThrow(reason);
});
