import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { synod } from '../support/cli.js';
import { temporaryFolder } from '../support/cluster.js';
import { openPage } from '../support/page.js';
import { chaosJobWith, faultsIn, runChaosJob, startChaosJob } from './support/chaos-job.js';
import { SERVICE, sharedDeployment, untilHealthy, viaService } from './support/deployment.js';
import { exec, kubectl, pods, startProxy, until } from './support/kubectl.js';
import { volumes, watchLives } from './support/lives.js';
import { NODES, STORE } from './support/machines.js';
import {
  alertQueries,
  alertRules,
  askPrometheus,
  dashboardQueries,
  NEEDS_TLS,
  withoutData,
} from './support/prometheus.js';

const QUICK = { SYNOD_SEED: '1', SYNOD_INTERVAL: '500ms', SYNOD_CALL_PAUSE: '100ms' };

// Prometheus watches all that these tests do, and the last ones look at what it saw. Grafana's pod has no image here.
sharedDeployment('deploy/k8s/overlays/monitoring');

const podNames = async () => (await pods()).map(({ metadata }) => metadata.name).sort();
const keysUnder = async (prefix: string, access = {}) =>
  (await viaService((client) => client.range({ prefix }), access)).entries.map(({ key }) => String(key));

/** Runs the command outside any pod. */
async function chaosThroughProxy(endpoints: string[], ...flags: string[]) {
  const target = ['--target=kubernetes', '--namespace=synod', `--api-server=${await startProxy()}`];
  return synod(['chaos', ...target, ...flags], { endpoints, env: QUICK, cwd: temporaryFolder() });
}

/** The pod of a Job goes some time after its Job, which may be an earlier test's. */
const deletedIn = (lives) => lives.filter(({ name, deleted }) => deleted && !name.includes('chaos'));

test('the pods form a cluster, under the limits of their manifests', async () => {
  const inLearner = (...command: string[]) => exec('synod-learner-0', ...command);
  expect((await untilHealthy()).processes.map(({ name }) => name).sort()).toEqual(await podNames());
  await inLearner('synod', 'put', 'greeting', 'hello');
  expect(await exec('synod-learner-2', 'synod', 'get', 'greeting')).toBe('hello');
  expect(await inLearner('sh', '-c', 'synod backup - | synod restore - --check')).toMatch(/is intact/);
  expect(await inLearner('id', '-u')).toBe('1000');
  await expect(inLearner('touch', '/tmp/file')).rejects.toThrow(/Read-only/);
  expect(await inLearner('cat', '/sys/fs/cgroup/memory/memory.limit_in_bytes')).toBe(String(2 ** 31));
});

test('the Job of "Chaos testing" deletes pods in every way, and they come back on their volumes', async () => {
  const [names, volumesBefore, keysBefore, lives] = await Promise.all([
    podNames(),
    volumes(),
    keysUnder(''),
    watchLives(),
  ]);
  const job = chaosJobWith('deploy/k8s/chaos', { ...QUICK, SYNOD_FAULT_COUNT: '15', SYNOD_DURATION: '14m' });
  const page = openPage('docs/chaos.md', { replace: { 'deploy/k8s/chaos': job } });
  const { stdout } = await page.run('In Kubernetes');
  console.log(stdout);
  expect(stdout).toMatch(/^PASS/m);
  expect(readFileSync(join(page.cwd, 'chaos-report.html'), 'utf8')).toContain('<title>Synod chaos: Passed</title>');
  expect(await kubectl('get', 'jobs,roles,rolebindings,serviceaccounts', '--output=name')).not.toContain('chaos');

  const faults = faultsIn(stdout);
  expect(new Set(faults.map(({ kind }) => kind)).size).toBe(15);
  for (const name of names) {
    const own = lives().filter((life) => life.name === name);
    const ends = faults
      .filter(({ victims }) => victims.includes(name))
      .map(({ kind }) => (/^kill/.test(kind) ? 137 : 0));
    expect(
      own.map(({ exitCode }) => exitCode),
      name,
    ).toEqual([...ends, undefined]);
    expect(new Set(own.map(({ address }) => address)).size, name).toBeGreaterThan(2);
  }
  expect(await volumes()).toEqual(volumesBefore);
  expect(await keysUnder('')).toEqual(keysBefore);
});

test('the Job wipes volumes only when it is allowed to, and gives a verdict either way', async () => {
  const [before, lives] = await Promise.all([volumes(), watchLives()]);
  const variables = { ...QUICK, SYNOD_FAULTS: 'wipe', SYNOD_FAULT_COUNT: '2' };
  const refused = await runChaosJob('deploy/k8s/chaos', variables);
  expect(refused.log).toMatch(/^INCONCLUSIVE\n.*fault 1 could not be injected: DELETE .*persistentvolumeclaims.* 403/m);
  expect(refused).toMatchObject({ code: 3, report: expect.stringContaining('<title>Synod chaos: Inconclusive') });
  expect(deletedIn(lives())).toEqual([]);
  expect(await volumes()).toEqual(before);

  const { code, log } = await runChaosJob('deploy/k8s/chaos-wipe', variables);
  expect(code, log).toBe(0);
  const wiped = Object.entries(await volumes()).filter(([claim, volume]) => volume !== before[claim]);
  const victims = faultsIn(log)
    .flatMap((fault) => fault.victims)
    .sort();
  expect(wiped.map(([claim]) => claim)).toEqual(victims.map((name) => `data-${name}`));
  expect(victims.map((name) => name.replace(/-\d$/, ''))).toEqual(['synod-acceptor', 'synod-learner']);
});

test('a Job that is deleted ends cleanly, and deletes what it wrote', async () => {
  const [before, lives] = await Promise.all([keysUnder('synod-chaos/'), watchLives()]);
  const job = await startChaosJob(chaosJobWith('deploy/k8s/chaos', { ...QUICK, SYNOD_INTERVAL: '10m' }));
  await until(async () => expect(await keysUnder('synod-chaos/')).not.toEqual(before));
  await kubectl('delete', '--kustomize', 'deploy/k8s/chaos');
  expect((await job.following.finished).stdout).toContain('interrupted');
  await until(() => expect(lives().find(({ name }) => name === job.pod).exitCode).toBe(3), 30_000);
  expect(await keysUnder('synod-chaos/')).toEqual(before);
});

test('outside a pod, the commands of "Chaos testing" kill through a proxy', async () => {
  const lives = await watchLives();
  const env = { ...QUICK, SYNOD_FAULTS: 'kill', SYNOD_SCOPES: 'leader', SYNOD_FAULT_COUNT: '1' };
  const page = openPage('docs/chaos.md', { env });
  await page.start('From outside a pod').waitFor(/Starting to serve/);
  const { stdout, stderr } = await page.run('From outside a pod', 1);
  expect(stdout).toMatch(/^PASS/);
  const [{ victims }] = faultsIn(stderr);
  expect(deletedIn(lives())).toMatchObject([{ name: victims[0], exitCode: 137 }]);
});

test("endpoints of another cluster than the namespace's are refused before anything is touched", async () => {
  const lives = await watchLives();
  const endpoints = Object.values(STORE);
  const { code, stderr } = await chaosThroughProxy(endpoints);
  expect([code, stderr]).toEqual([3, expect.stringMatching(/the endpoints lead to a cluster of acceptor-a/)]);
  expect(deletedIn(lives())).toEqual([]);
  expect(await keysUnder('synod-chaos/', { endpoints })).toEqual([]);
});

test('a pod that does not come back fails the run, no other is deleted, and the keys are kept', async () => {
  const lives = await watchLives();
  const { leader } = await untilHealthy();
  await kubectl('cordon', ...NODES);
  onTestFinished(async () => {
    await kubectl('uncordon', ...NODES);
    await untilHealthy();
  });
  const { code, stdout, stderr } = await chaosThroughProxy(
    [SERVICE],
    '--scopes=leader',
    '--faults=stop',
    '--recovery-timeout=3s',
  );
  expect([code, stdout]).toEqual([1, expect.stringMatching(`recovery: .* after fault 1: not ready: ${leader}`)]);
  expect(deletedIn(lives())).toMatchObject([{ name: leader }]);
  expect(await keysUnder(/kept under (\S+)/.exec(stderr)[1])).not.toEqual([]);
});

test('Prometheus discovers every pod, and scrapes it', async () => {
  const expected = (await pods()).map(({ metadata, status }) => `${metadata.name} ${status.podIP} up`);
  await until(async () => {
    const { activeTargets } = await askPrometheus('targets');
    const found = activeTargets.map((it) => `${it.labels.instance} ${new URL(it.scrapeUrl).hostname} ${it.health}`);
    expect(found.sort()).toEqual(expected.sort());
  }, 60_000);
});

// certificates.test.ts asks those that need TLS.
const inPlainText = (queries) => queries.filter(({ expr }) => !NEEDS_TLS.test(expr));

test('every query of every dashboard panel has data from those runs', async () => {
  const queries = inPlainText(dashboardQueries());
  expect(queries.length).toBeGreaterThan(40);
  expect(await withoutData(queries)).toEqual([]);
});

test('every alert is evaluated, on metrics that exist', async () => {
  const shipped = readFileSync('deploy/prometheus/alerts.yaml', 'utf8').match(/(?<=- alert: )\w+/g);
  expect((await alertRules()).map(({ name, health }) => `${name} ${health}`)).toEqual(
    shipped.map((name) => `${name} ok`),
  );
  expect(await withoutData(inPlainText(await alertQueries()))).toEqual([]);
});
