import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseHTML } from 'linkedom';
import { expect, onTestFinished, test } from 'vitest';
import { withClient } from '../../tools/chaos/contents.js';
import { startSynod, synod } from '../support/cli.js';
import { SMALL, startCluster, temporaryFolder } from '../support/cluster.js';
import { startStandIn } from '../support/kubernetes-stand-in.js';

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

/** A real cluster behind an API whose pods never come back. */
async function chaosAgainst(podNameOf, ...flags) {
  const cluster = await startCluster(SMALL);
  let pods = cluster.processes.map(({ name, role }) => ({
    metadata: {
      name: podNameOf(name),
      namespace: 'test',
      uid: name,
      labels: { 'app.kubernetes.io/name': 'synod', 'app.kubernetes.io/component': role },
    },
    spec: {},
    status: { conditions: [{ type: 'Ready', status: 'True' }] },
  }));
  const deletePod = (_, name) => {
    pods = pods.filter(({ metadata }) => metadata.name !== name);
  };
  const api = await startStandIn({ pods: () => pods, deletePod });
  onTestFinished(api.close);
  const args = [
    'chaos',
    '--target=kubernetes',
    '--namespace=test',
    `--api-server=${api.url}`,
    '--interval=1s',
    ...flags,
  ];
  const result = await synod(args, { endpoints: cluster.endpoints, cwd: temporaryFolder() });
  const keys = await withClient({ endpoints: cluster.endpoints }, (client) => client.range({ prefix: '' }));
  return { ...result, deletions: api.deletions, keys: keys.entries.map(({ key }) => String(key)) };
}

test('a pod that does not come back fails the run, and no other is deleted', async () => {
  const { code, stdout, deletions, keys } = await chaosAgainst(
    (name) => name,
    '--scopes=leader',
    '--faults=stop',
    '--recovery-timeout=2s',
  );
  expect([code, deletions]).toEqual([1, ['pods test/proposer-0']]);
  expect(stdout).toMatch(/recovery: .* after fault 1: not ready: proposer-0/);
  expect(keys.join(' ')).toMatch(/^(synod-chaos\/\w+\/key-\d ?)+$/);
});

test("endpoints of another cluster than the namespace's are refused before anything is touched", async () => {
  const { code, stderr, deletions, keys } = await chaosAgainst((name) => `other-${name}`);
  expect([code, deletions, keys]).toEqual([3, [], []]);
  expect(stderr).toMatch(/the endpoints lead to a cluster of acceptor-0/);
});
