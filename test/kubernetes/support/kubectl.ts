import { execFile } from 'node:child_process';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { promisify } from 'node:util';
import type { IPod } from 'kubernetes-models/v1';
import { vi } from 'vitest';
import { startProgram } from '../../support/cli.js';

/** The cluster's own folder, which goes with it. Outside it kubectl would reach whatever cluster its user has set up. */
export const STATE = process.env.KUBE_INSIDE;
if (!STATE) throw new Error('these tests run only inside the cluster of .ci/with-kubernetes');

/** Gives what a program that must succeed printed. Unlike `startProgram`, it also works in hooks. */
export async function output(program: string, ...args: string[]): Promise<string> {
  const { stdout } = await promisify(execFile)(program, args, { maxBuffer: 2 ** 26 }).catch((error) => {
    throw new Error(error.message + error.stdout);
  });
  return stdout.trim();
}

/** In the namespace `synod`, unless the arguments name another. */
export function kubectl(...args: string[]): Promise<string> {
  return output('kubectl', '--namespace=synod', ...args);
}

/** One object, or a list with `items`. */
export async function get(...args: string[]) {
  return JSON.parse(await kubectl('get', ...args, '--output=json'));
}

/** The pods of one role, or of all three. */
export async function pods(role = 'acceptor,proposer,learner'): Promise<IPod[]> {
  return (await get('pods', `--selector=app.kubernetes.io/name=synod,app.kubernetes.io/component in (${role})`)).items;
}

export function isReady({ metadata, status }: IPod): boolean {
  return !metadata.deletionTimestamp && !!status.conditions?.some((it) => it.type === 'Ready' && it.status === 'True');
}

export function exec(pod: string, ...command: string[]): Promise<string> {
  return kubectl('exec', pod, '--', ...command);
}

/** Waits for something that Kubernetes does by itself. It looks seldom, since each look may start a program. */
export function until<T>(check: () => T | Promise<T>, timeout = 180_000): Promise<T> {
  return vi.waitFor(check, { timeout, interval: 1000 });
}

/** The folder of an overlay such as a user would write. Its `resources` and `components` are paths in the checkout. */
export function overlay({ resources = [], components = [], ...rest }): string {
  const folder = mkdtempSync(join(STATE, 'overlay-'));
  const near = (paths) => paths.map((path) => relative(folder, path));
  const kustomization = { resources: near(resources), components: near(components), ...rest };
  writeFileSync(join(folder, 'kustomization.yaml'), JSON.stringify(kustomization));
  return folder;
}

/** Gives the URL of a `kubectl proxy` that lasts as long as the current test. */
export async function startProxy(...flags: string[]): Promise<string> {
  const proxy = startProgram('kubectl', ['proxy', '--port=0', ...flags]);
  await proxy.waitFor(/serve on .*\n/);
  return `http://${/serve on (.*)/.exec(proxy.stdout())[1]}`;
}
