import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectToOpen, FIXTURES, versionsIn } from '../support/fixtures.js';

test.each(readdirSync(FIXTURES))('the files in %s open whole', async (name) => {
  const folder = join(FIXTURES, name);
  expect(new Set(versionsIn(folder).map((version) => `format-${version}`))).toEqual(new Set([name]));
  await expectToOpen(folder);
});
