import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import type { Client } from '../../client/index.js';
import { ROOT } from './checkout.js';

/** Version 1.0.0: feature level 1, and format 1. */
const COMMIT = '77fa712';

export interface Release {
  /** Its `synod` script. */
  program: string;
  /** A client of its own library, which is closed after the current test. */
  connect(cluster: { endpoints: string[] }): Client;
}

/** Builds the first release from git, once for the tests of a file. Call the returned function inside a test. */
export function firstRelease(): () => Release {
  let folder: string;
  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), 'synod-release-'));
    build(folder);
  });
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return () => ({
    program: join(folder, 'dist', 'cli', 'main.js'),
    connect({ endpoints }) {
      const library = createRequire(join(folder, 'package.json'))('./dist/client/index.js');
      const client = new library.Client({ endpoints, timeoutMs: 30_000 });
      onTestFinished(() => client.close());
      return client;
    },
  });
}

/** It borrows this checkout's packages, since an install of its own would compile SQLite for minutes. */
function build(folder: string): void {
  if (spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: ROOT }).status !== 0) {
    throw new Error(`${ROOT} lacks the released commit ${COMMIT}. In a shallow clone, run: git fetch --unshallow`);
  }
  const archive = join(folder, 'sources.tar');
  execFileSync('git', ['archive', '--output', archive, COMMIT], { cwd: ROOT });
  execFileSync('tar', ['-xf', archive], { cwd: folder });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const { status, stdout, stderr } = spawnSync('npm', ['run', 'build'], { cwd: folder, encoding: 'utf8' });
  if (status !== 0) throw new Error(`${COMMIT} does not build with this checkout's packages:\n${stdout}${stderr}`);
}
