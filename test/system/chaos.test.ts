import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseHTML } from 'linkedom';
import { expect, test } from 'vitest';
import { Run } from '../../tools/chaos/run.js';
import { startSynod, synod } from '../support/cli.js';
import { connect } from '../support/client.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';
import { ROOT, rootPasswordFlags } from '../support/users.js';

function viewInChromium(file) {
  const flags = [
    ...['--headless', '--disable-gpu', '--disable-quic', '--no-first-run', '--disable-sync'],
    ...['--disable-background-networking', '--disable-component-update', '--host-resolver-rules=MAP * ~NOTFOUND'],
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
    `--user-data-dir=${temporaryFolder()}`,
  ];
  const dom = execFileSync('chromium', [...flags, '--dump-dom', pathToFileURL(file).href], {
    stdio: 'pipe',
    timeout: 60_000,
  });
  return parseHTML(dom.toString()).document;
}

test('a local cluster survives every kind of fault, and Chromium shows the report', async () => {
  const report = join(temporaryFolder(), 'report.html');
  const flags = ['--seed=2', '--fault-count=24', '--duration=10m', '--interval=300ms', `--report=${report}`, '--json'];
  const { code, stdout, stderr } = await synod(['chaos', ...flags]);
  expect(code, stdout + stderr).toBe(0);
  const { faults, longestOutageMs } = JSON.parse(stdout);
  expect(new Set(faults.map(({ description }) => description)).size).toBe(24);
  // The faults were real: a whole role is away for at least 300 ms.
  expect(longestOutageMs).toBeGreaterThan(300);
  expect(stderr).toMatch(/\d+ s: calls \d+/);

  const page = viewInChromium(report);
  expect(page.querySelector('h1').textContent).toBe('Synod chaos: Passed');
  expect(page.querySelectorAll('svg [aria-label=rect] rect')).toHaveLength(2 * 24);
  expect(page.querySelectorAll('svg circle').length).toBeGreaterThan(100);
}, 600_000);

test('an interrupted run leaves nothing behind', async () => {
  const folder = temporaryFolder();
  const run = startSynod(['chaos', '--faults=pause', '--interval=300ms'], {
    cwd: folder,
    env: { TMPDIR: folder },
    detached: true,
  });
  await run.waitFor(/fault 1/);
  process.kill(-run.child.pid, 'SIGINT');
  expect(await run.finished).toMatchObject({ code: 3, stderr: expect.stringContaining('interrupted') });
  expect(readdirSync(folder)).toEqual([]);
  expect(() => process.kill(-run.child.pid, 0)).toThrow(/ESRCH/);
});

test('a cluster that calls itself healthy and takes no write has not recovered', async () => {
  const cluster = await startCluster({ ...SMALL, flags: { learner: rootPasswordFlags() } });
  const { users } = connect(cluster, ROOT);
  const ann = { user: 'ann', password: 'her secret' };
  await users.add(ann.user, ann.password);
  await users.grant(ann.user, 'root');
  // The first fault does nothing, and the second takes the workload's rights.
  const faults = [async () => {}, () => users.revoke(ann.user, 'root')];
  const target = {
    place: 'in this test',
    endpoints: cluster.endpoints,
    members: cluster.processes.flatMap(({ services }) => services),
    inject: () => faults.shift()(),
    missing: async () => [],
    crashes: () => [],
  };
  const timing = { durationMs: 60_000, intervalMs: 100, recoveryTimeoutMs: 5000, callPauseMs: 20 };
  const plan = { seed: 1, actions: ['stop'], scopes: ['leader'], faultCount: 2, ...timing };
  const { failures } = await new Run(target, plan, ann, () => {}).perform(new AbortController().signal);
  expect(failures[0]).toMatch(/^no write was acknowledged for .* after fault 2/);
});
