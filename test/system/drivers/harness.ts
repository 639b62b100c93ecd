import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { type RunOptions, startProgram, synod } from '../../support/cli.js';
import { temporaryFolder } from '../../support/cluster.js';
import { etcdctlAt } from '../../support/etcdctl.js';
import { type Backend, type StartBackend, startSynod } from './backends.js';

export const DRIVER_TIMEOUT_MS = 600_000;
const OUTPUT_SHOWN = 500_000;

/**
 * Starts a cluster, and a server through which a driver acts on it with `POST /ACTION/ARGUMENT`. Each answer lists the
 * cluster's endpoints. Gives the variables that lead a driver there.
 */
export async function startHarness(start: StartBackend): Promise<Record<string, string>> {
  let backend = await start();
  const repairs: (() => void)[] = [];
  const victims = async (target: string): Promise<string[]> => {
    if (target === 'everything') return backend.processes;
    if (target === 'leader') return [await backend.leader()];
    return [target === 'voter' ? backend.voter : backend.servers[Number(target.replace('server-', ''))]];
  };
  const replace = async (next: Backend) => {
    await Promise.all(backend.processes.map(backend.kill));
    backend = next;
  };
  const actions: Record<string, (argument: string) => Promise<unknown>> = {
    endpoints: async () => {},
    async kill(target) {
      const names = await victims(target);
      await Promise.all(names.map(backend.kill));
      repairs.push(() => names.forEach(backend.launch));
    },
    async pause(target) {
      const [name] = await victims(target);
      backend.signal(name, 'SIGSTOP');
      repairs.push(() => backend.signal(name, 'SIGCONT'));
    },
    async heal() {
      for (const repair of repairs.splice(0)) repair();
      await backend.leader();
    },
    renew: async (option) => replace(await start({ hurried: option === 'hurried' })),
    move: async () => replace(await moveToSynod(backend)),
  };

  const server = createServer((request, response) => {
    const [, action, argument] = request.url.split('/');
    actions[action](argument).then(
      () => response.end(backend.endpoints.join(',')),
      (error) => response.writeHead(500).end(String(error)),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { HARNESS: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

/** The steps of docs/moving-from-etcd.md. */
async function moveToSynod(etcd: Backend): Promise<Backend> {
  const file = `${temporaryFolder()}/etcd.db`;
  await etcdctlAt(etcd.endpoints.slice(0, 1)).run('snapshot', 'save', file);
  const next = await startSynod({ flags: ['--await-restore'] });
  const endpoints = next.endpoints.map((endpoint) => new URL(endpoint).host);
  expect(await synod(['restore', file, '--keep-revision'], { endpoints })).toMatchObject({ code: 0 });
  return next;
}

/** Runs the Go tests that match `pattern`. All must pass and none be skipped. Gives their names, subtests included. */
export async function passGoTests(program: string, pattern: string, options: RunOptions): Promise<string[]> {
  const flags = ['-test.v', `-test.run=${pattern}`, `-test.timeout=${DRIVER_TIMEOUT_MS * 2}ms`];
  const { code, stdout, stderr } = await startProgram(program, flags, options).finished;
  const named = (outcome: string) =>
    [...stdout.matchAll(RegExp(`--- ${outcome}: (\\S+)`, 'g'))].map(([, name]) => name);
  if (process.env.DRIVER_OUTPUT || code !== 0)
    console.log(stdout.slice(-OUTPUT_SHOWN), stderr.slice(-OUTPUT_SHOWN / 10));
  expect({ code, failed: named('FAIL'), skipped: named('SKIP') }).toEqual({ code: 0, failed: [], skipped: [] });
  return named('PASS');
}
