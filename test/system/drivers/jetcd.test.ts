import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { startProgram } from '../../support/cli.js';
import { BUILD_TIMEOUT_MS } from '../../support/peers.js';
import { BACKENDS } from './backends.js';

let classPath: string;
beforeAll(async () => {
  await promisify(execFile)('mvn', ['--batch-mode', '--quiet', 'dependency:build-classpath'], {
    cwd: 'test/peers/jetcd',
  });
  classPath = readFileSync('test/peers/bin/jetcd.classpath', 'utf8');
}, BUILD_TIMEOUT_MS);

test.for(BACKENDS)('jetcd works on %s', async ([, start]) => {
  const { endpoints } = await start();
  const java = startProgram('java', [
    '-XX:TieredStopAtLevel=1',
    '-cp',
    classPath,
    'test/peers/jetcd/Driver.java',
    ...endpoints,
  ]);
  const { code, stdout, stderr } = await java.finished;
  expect({ code, stdout }, stderr).toEqual({ code: 0, stdout: 'keys and watches\nlocks\nelections\n' });
});
