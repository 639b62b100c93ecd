import { expect, onTestFinished } from 'vitest';
import { get, isReady, kubectl, output, until } from './kubectl.js';

export const NODES = ['n1', 'n2', 'n3'];

/** The three `synod node`s in which the API server stores its data, and where they serve clients. */
export const STORE = { 'store-a': '127.0.1.1:2379', 'store-b': '127.0.1.2:2379', 'store-c': '127.0.1.3:2379' };

const cluster = (...args: string[]) => output('test/kubernetes/cluster/cluster', ...args);

/** Runs a command on a node, outside any pod. */
export function onNode(node: string, ...command: string[]): Promise<string> {
  return cluster('on', node, ...command);
}

/**
 * Kills a node with all its pods, `apiserver`, or a member of the store. Their disks stay. It gives the function that
 * starts it again, which is called after the current test at the latest.
 */
export function crash(name: string) {
  return harm('crash', 'start', name);
}

/** The same with SIGTERM, for the API server and the store. */
export function stop(name: string) {
  return harm('stop', 'start', name);
}

/** Cuts a node's link, while all on it runs on. It gives the function that reconnects it, as `crash` does. */
export function cut(node: string) {
  return harm('cut', 'reconnect', node);
}

async function harm(action: string, remedy: string, name: string): Promise<() => Promise<void>> {
  await cluster(action, name);
  let undone: Promise<void>;
  const undo = () => {
    undone ??= cluster(remedy, name).then(() => untilBack(name));
    return undone;
  };
  onTestFinished(undo);
  return undo;
}

async function untilBack(name: string): Promise<void> {
  // A member of the store is not waited for, since it may need the others that are still down.
  if (name in STORE) return;
  await until(() => kubectl('get', '--raw', name === 'apiserver' ? '/readyz' : `/api/v1/nodes/${name}/proxy/healthz`));
  if (NODES.includes(name)) await until(async () => expect(isReady(await get('node', name))).toBe(true));
}
