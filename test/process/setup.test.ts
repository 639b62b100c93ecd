import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { startProgram } from '../support/cli.js';
import { temporaryFolder } from '../support/cluster.js';

/** Runs the setup with an npm that only says what it was asked, and gives all that was said. */
async function setUp({ installed = false, failing = 'nothing' }) {
  const cwd = temporaryFolder();
  if (installed) symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'));
  mkdirSync(join(cwd, 'bin'));
  writeFileSync(join(cwd, 'bin/npm'), `#!/bin/sh\necho "npm $1" >&2\n[ "$1" != ${failing} ]\n`, { mode: 0o755 });
  const env = { PATH: join(cwd, 'bin'), NODE_PATH: '' };
  const { code, stderr } = await startProgram(process.execPath, [resolve('tools/setup.mjs')], { cwd, env }).finished;
  return [code, stderr];
}

test('the setup says that SQLite compiles before it begins, and only if it must', async () => {
  const first = /^Installing.*\nnpm install\n.*SQLite.*a few minutes.*\nnpm rebuild\nBuilding Synod.\nnpm run\n$/;
  expect(await setUp({})).toEqual([0, expect.stringMatching(first)]);
  expect(await setUp({ installed: true })).toEqual([0, 'npm install\nBuilding Synod.\nnpm run\n']);
});

test('the setup says what compiling SQLite needs, if that fails', async () => {
  expect(await setUp({ failing: 'rebuild' })).toEqual([1, expect.stringMatching(/rebuild\n.*C\+\+ compiler.*\n$/)]);
});
