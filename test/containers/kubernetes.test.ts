import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFailed, test, vi } from 'vitest';
import { withClient } from '../../tools/chaos/contents.js';
import { Manifests } from '../support/manifests.js';
import { runChaosJob } from './chaos-job.js';
import { ContainerCluster } from './container-cluster.js';
import { buildImage, docker, IMAGE } from './docker.js';
import { type Prometheus, startPrometheus } from './prometheus.js';
import { statusOf, underLoad, untilHealthy } from './under-load.js';

const LONG_MS = 900_000;
/** tls.test.ts looks at this metric. */
const NEEDS_TLS = /synod_certificate_/;

// The pods of deploy/k8s, with the configuration of Prometheus and Grafana beside them.
const manifests = new Manifests('deploy/k8s/overlays/monitoring');
const filesOf = (name) => manifests.all('ConfigMap').find(({ metadata }) => metadata.name.startsWith(name)).data;
const cluster = new ContainerCluster(manifests);
let prometheus: Prometheus;

beforeAll(async () => {
  await buildImage();
  prometheus = await startPrometheus(filesOf('synod-prometheus'), () => cluster.pods());
  await cluster.start();
}, LONG_MS);
beforeEach(() => onTestFailed(() => cluster.showLogs()));
afterEach(() => expect(cluster.problems.splice(0)).toEqual([]));
afterAll(async () => {
  await prometheus?.stop();
  await cluster.destroy();
});

const viaService = (use) => withClient({ endpoints: [cluster.endpoint] }, use);
const status = () => statusOf(cluster);
const healthy = () => untilHealthy(cluster);

test('the image is small, runs as a user, and holds no development package', async () => {
  const inspect = (image, field) => docker('image', 'inspect', '--format', `{{.${field}}}`, image);
  const inside = (script) => docker('run', '--rm', '--network=none', '--entrypoint=sh', IMAGE, '-c', script);
  expect(await inside('node --version')).toMatch(/^v24\./);
  expect(await inspect(IMAGE, 'Config.User')).toBe('1000:1000');
  expect(Number.parseInt(await inside('du -sm /opt/synod'), 10)).toBeLessThan(60);
  expect(await inside('ls /opt/synod/node_modules')).not.toMatch(/typescript|vitest|testcontainers|@grafana/);
});

test('the pods form a cluster, under the limits of their manifests', async () => {
  await healthy();
  const learner = cluster.running.get('synod-learner-0');
  expect((await status()).processes.map(({ name }) => name).sort()).toEqual([...cluster.running.keys()].sort());
  for (const pod of cluster.running.values()) expect(await pod.probes()).toEqual([true, true, true]);
  await learner.exec('synod', 'put', 'greeting', 'hello');
  expect(await cluster.running.get('synod-learner-2').exec('synod', 'get', 'greeting')).toBe('hello');
  expect(await learner.exec('sh', '-c', 'synod backup - | synod restore - --check')).toMatch(/is intact/);
  expect(await learner.exec('id', '-u')).toBe('1000');
  await expect(learner.exec('touch', '/tmp/file')).rejects.toThrow(/Read-only/);
  expect(await docker('inspect', '--format', '{{.HostConfig.Memory}}', learner.containerId)).toBe(String(2 ** 31));
});

test(
  'the chaos Job deletes pods in every way, and they come back on their volumes at new addresses',
  async () => {
    const variables = { SYNOD_SEED: '1', SYNOD_FAULT_COUNT: '15', SYNOD_INTERVAL: '1s', SYNOD_DURATION: '15m' };
    const { code, log, report, deletions } = await runChaosJob(cluster, 'deploy/k8s/chaos', variables);
    console.log(log);
    expect(code).toBe(0);
    expect(new Set(log.match(/(stop|kill|roll) (one \w+|the leader|every \w+) \(/g)).size).toBe(15);
    const killed = [...log.matchAll(/: kill .*\((.*)\)/g)].flatMap(([, victims]) => victims.split(', '));
    expect(cluster.exitCodes.filter((each) => each !== 0)).toEqual(killed.map(() => 137));
    expect(report).toContain('<title>Synod chaos: Passed</title>');
    for (const [name, lives] of cluster.lives) {
      expect(deletions).toContain(`pods synod/${name}`);
      expect(new Set(lives.map(({ address }) => address)).size).toBeGreaterThan(2);
      expect(new Set(lives.map(({ volumes }) => String(volumes))).size).toBe(1);
    }
    const keys = await viaService((client) => client.range({ prefix: '' }));
    expect(keys.entries.map((entry) => `${entry.key}=${entry.text}`)).toEqual(['greeting=hello']);
  },
  LONG_MS,
);

test(
  'the chaos Job wipes volumes only when it is allowed to',
  async () => {
    const variables = { SYNOD_FAULTS: 'wipe', SYNOD_SEED: '1', SYNOD_FAULT_COUNT: '2', SYNOD_INTERVAL: '1s' };
    const refused = await runChaosJob(cluster, 'deploy/k8s/chaos', variables);
    expect(refused).toMatchObject({ code: 3, log: expect.stringContaining('403'), deletions: [] });

    const { code, log } = await runChaosJob(cluster, 'deploy/k8s/chaos-wipe', variables);
    console.log(log);
    expect(code).toBe(0);
    const wiped = [...cluster.lives].filter(([, lives]) => String(lives[0].volumes) !== String(lives.at(-1).volumes));
    expect(wiped.map(([name]) => name.replace(/-\d$/, '')).sort()).toEqual(['synod-acceptor', 'synod-learner']);
  },
  LONG_MS,
);

test(
  'new pods find a quorum although every lookup is slow and two never end, and status says so',
  async () => {
    const ignoredPods = ['synod-acceptor-0', 'synod-acceptor-1'];
    const replaced = ['synod-proposer-0', 'synod-proposer-1', 'synod-proposer-2', 'synod-learner-2'];
    Object.assign(cluster.dns, { delayMs: 1500, ignoredPods });
    try {
      await Promise.all(replaced.map((name) => cluster.replace(name, undefined)));
      const endpoints = [`${cluster.running.get('synod-learner-2').address}:2379`];
      await withClient({ endpoints, timeoutMs: 60_000 }, async (client) => {
        await client.put('written', 'with slow lookups');
        const { processes } = await client.status();
        const unknown = processes.filter(({ problem }) =>
          /the lookup of its name (has not ended|failed)/.test(problem),
        );
        expect(unknown.map(({ name }) => name)).toEqual(expect.arrayContaining(ignoredPods));
      });
    } finally {
      Object.assign(cluster.dns, { delayMs: 0, ignoredPods: [] });
    }
    await cluster.waitUntilReady();
    await healthy();
  },
  LONG_MS,
);

test('a learner that is cut off from its peers is not ready', async () => {
  const learner = cluster.running.get('synod-learner-1');
  const probe =
    "fetch('http://127.0.0.1:2381/readyz?rollout').then(async (it) => console.log(it.status, await it.text()))";
  const reconnect = await learner.cutOff();
  try {
    await vi.waitFor(async () => expect(await learner.exec('node', '-e', probe)).toMatch(/^503 no quorum/), 60_000);
  } finally {
    await reconnect();
  }
  await cluster.waitUntilReady();
  await healthy();
});

test('with the leader cut off from the network another takes over, and nothing is lost', async () => {
  await underLoad(cluster, 'the leader cut off', async () => {
    const { leader } = await status();
    const reconnect = await cluster.running.get(leader).cutOff();
    try {
      await viaService((client) => client.put('written', 'without the old leader'));
      await vi.waitFor(async () => expect(['', leader]).not.toContain((await status()).leader), 10_000);
      await sleep(3000);
    } finally {
      await reconnect();
    }
  });
});

test('the chaos Job ends cleanly on SIGTERM', async () => {
  const { code, log } = await runChaosJob(cluster, 'deploy/k8s/chaos', { SYNOD_INTERVAL: '10m' }, async (pod) => {
    await vi.waitFor(async () => expect(await pod.logs()).toMatch(/seed \d+/), { timeout: 60_000, interval: 500 });
    await docker('kill', '--signal=TERM', pod.containerId);
  });
  expect([code, log]).toEqual([3, expect.stringContaining('interrupted')]);
});

test('every query of every dashboard panel has data from that run', async () => {
  const queries = Object.values(filesOf('synod-dashboards'))
    .flatMap((file) => JSON.parse(file).panels)
    .flatMap(({ title, targets = [] }) => targets.map((target) => ({ title, ...target })))
    .filter(({ expr }) => !NEEDS_TLS.test(expr));
  expect(queries.length).toBeGreaterThan(40);
  const empty = [];
  for (const { title, expr, legendFormat = '' } of queries) {
    const series = await prometheus.seriesOf(
      expr.replaceAll('$namespace', 'synod').replaceAll('$__rate_interval', '20s'),
    );
    const legendLabels = [...legendFormat.matchAll(/{{(\w+)}}/g)].map(([, label]) => label);
    if (!series.some((labels) => legendLabels.every((label) => label in labels))) empty.push(`${title}: ${expr}`);
  }
  expect(empty).toEqual([]);
  const scraped = await prometheus.seriesOf('up{job="synod", namespace="synod"}');
  expect(scraped.map(({ instance }) => instance).sort()).toEqual([...cluster.running.keys()].sort());
});

test('every alert is evaluated, on metrics that exist', async () => {
  const rules = await prometheus.rules();
  expect(new Set(rules.map(({ health }) => health))).toEqual(new Set(['ok']));
  const missing = [];
  for (const selector of new Set(rules.flatMap(({ query }) => query.match(/\w+{[^}]*}/g)))) {
    if (!NEEDS_TLS.test(selector) && (await prometheus.seriesOf(selector)).length === 0) missing.push(selector);
  }
  expect(missing).toEqual([]);
});

test(
  "with most acceptors' claims gone, one command in a pod recovers the cluster",
  async () => {
    await viaService((client) => client.put('kept', 'through the recovery'));
    const lost = ['synod-acceptor-0', 'synod-acceptor-1', 'synod-acceptor-2'];
    const lifeCounts = () => lost.map((name) => cluster.lives.get(name).length);
    const before = lifeCounts();
    for (const name of lost) {
      cluster.deleteClaim('synod', `data-${name}`);
      cluster.deletePod('synod', name, undefined);
    }
    const learner = cluster.running.get('synod-learner-0');
    await vi.waitFor(async () => {
      expect(lifeCounts()).toEqual(before.map((count) => count + 1));
      expect(await learner.exec('sh', '-c', 'synod status || true')).toMatch(/lost for good/);
    }, 120_000);
    expect(await learner.exec('synod', 'recover', '--yes')).toMatch(/Recovered \d+ slots/);
    await cluster.waitUntilReady();
    await healthy();
    expect(await cluster.running.get('synod-learner-2').exec('synod', 'get', 'kept')).toBe('through the recovery');
  },
  LONG_MS,
);
