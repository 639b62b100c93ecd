import { execFile } from 'node:child_process';
import { basename, resolve } from 'node:path';
import { promisify } from 'node:util';

/** Enough to build Kubernetes on two cores with an empty cache. */
export const BUILD_TIMEOUT_MS = 1_800_000;

/** Builds a package of test/peers, unless it is up to date, and gives the program's path. */
export function goProgram(name: string): Promise<string> {
  return build(['build'], name, basename(name));
}

/** The same for a package's tests. The program has Go's usual name, which some of Kubernetes' tests expect. */
export function goTests(name: string): Promise<string> {
  return build(['test', '-c', '-vet=off'], name, `${basename(name)}.test`);
}

/** The folder that holds a package's source. */
export async function goFolder(name: string): Promise<string> {
  return (await promisify(execFile)('go', ['list', '-f', '{{.Dir}}', name], { cwd: 'test/peers' })).stdout.trim();
}

async function build(command: string[], name: string, file: string): Promise<string> {
  const program = resolve('test/peers/bin', file);
  await promisify(execFile)('test/peers/go', [...command, '-o', program, name]);
  return program;
}
