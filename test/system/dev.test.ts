import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, it, onTestFinished, vi } from 'vitest';
import { readClusterFile } from '../../lib/cluster/folder.js';
import { findTakenPort } from '../../lib/cluster/ports.js';
import { startSynod, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { freePorts, temporaryFolder } from '../support/cluster.js';

const SMALL = ['--acceptors', '1', '--proposers', '1', '--learners', '1'];
const WAIT = { timeout: 30_000, interval: 50 };

async function startDev(data, port, flags = []) {
  const dev = startSynod(['dev', '--data', data, '--port', String(port), ...flags], { detached: true });
  await dev.waitFor(/Synod is ready/);
  return dev;
}

function exists(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

it('keeps a write through SIGKILL of everything, restarts a dead child, and leaves nothing after Ctrl-C', async () => {
  const [data, port] = [temporaryFolder(), await freePorts()];
  const through = (learner) => ({ endpoints: [`127.0.0.1:${port + learner}`], env: { SYNOD_TIMEOUT: '30s' } });
  const first = await startDev(data, port);
  expect(first.stdout()).toContain('node dist/cli/main.js put greeting hello');
  expect(
    readClusterFile(data)
      .map(({ name }) => name)
      .join(' '),
  ).toBe('acceptor-0 acceptor-1 acceptor-2 proposer-0 proposer-1 learner-0 learner-1');
  expect((await synod(['put', 'greeting', 'hello'], through(0))).code).toBe(0);
  process.kill(-first.child.pid, 'SIGKILL');
  await first.finished;

  const second = await startDev(data, port);
  expect((await synod(['get', 'greeting'], through(1))).stdout).toBe('hello');

  const [victim] = readClusterFile(data);
  process.kill(victim.pid, 'SIGKILL');
  await second.waitFor(/acceptor-0 stopped \(SIGKILL\)/);
  await vi.waitUntil(() => readClusterFile(data)[0].pid !== victim.pid, WAIT);
  const client = connect(through(0));
  await vi.waitUntil(async () => (await client.status()).healthy, WAIT);

  const pids = readClusterFile(data).map(({ pid }) => pid);
  process.kill(pids[1], 'SIGSTOP');
  // A terminal sends Ctrl-C to the whole process group.
  process.kill(-second.child.pid, 'SIGINT');
  expect((await second.finished).code).toBe(0);
  expect(pids.filter(exists)).toEqual([]);
  expect(second.stderr().match(/stopped/g)).toHaveLength(1);
});

it('refuses a folder in use or of another size, and leaves nothing when it is itself killed', async () => {
  const [data, port] = [temporaryFolder(), await freePorts()];
  const dev = await startDev(data, port, SMALL);
  const before = readClusterFile(data);
  const rival = await synod(['dev', '--data', data, '--port', String(await freePorts()), ...SMALL]);
  expect(rival).toMatchObject({ code: 3, stderr: expect.stringContaining('is in use by another process') });
  expect(readClusterFile(data)).toEqual(before);

  dev.child.kill('SIGKILL');
  // Orphans stay in the process table until something reaps them, so ask their ports instead.
  const ports = before.map(({ metrics }) => Number(metrics.split(':')[1]));
  await vi.waitUntil(async () => (await findTakenPort(ports)) === undefined, WAIT);

  const larger = await synod(['dev', '--data', data, '--port', String(port)]);
  expect(larger).toMatchObject({ code: 3, stderr: expect.stringContaining('was made with --acceptors 1, not 3') });
});

it('names a taken port, and unsafe quorums', async () => {
  const [data, port] = [temporaryFolder(), await freePorts()];
  const squatter = createServer().listen(port + 1, '127.0.0.1');
  onTestFinished(() => void squatter.close());
  await once(squatter, 'listening');
  const taken = await synod(['dev', '--data', data, '--port', String(port)]);
  expect(taken).toMatchObject({ code: 3, stderr: expect.stringContaining(`port ${port + 1} on 127.0.0.1 is taken`) });

  const unsafe = await synod(['dev', '--data', data, '--port', String(port), '--fast-quorum', '2']);
  expect(unsafe).toMatchObject({ code: 2, stderr: expect.stringContaining('phase1 + 2*fast > 2*acceptors') });
});

it('delays the links between zones and no others, and stops on SIGTERM', async () => {
  const [data, port] = [temporaryFolder(), await freePorts()];
  const dev = await startDev(data, port, [...SMALL, '--acceptors', '2', '--zone-delay', '100ms']);
  const client = connect({ endpoints: [`127.0.0.1:${port}`] });
  await vi.waitFor(async () => {
    const [near, far] = (await client.status()).processes.filter(({ role }) => role === 'acceptor');
    expect(near.roundTripMs).toBeLessThan(200);
    expect(far.roundTripMs).toBeGreaterThanOrEqual(199);
  }, WAIT);
  dev.child.kill('SIGTERM');
  expect((await dev.finished).code).toBe(0);
  expect(readClusterFile(data).filter(({ pid, running }) => running || exists(pid))).toEqual([]);
});
