import { beforeAll, test } from 'vitest';
import { Manifests } from '../support/manifests.js';
import { ContainerCluster } from './container-cluster.js';
import { buildImage } from './docker.js';
import { underLoad } from './under-load.js';

const LONG_MS = 900_000;
const DNS_CACHE_MS = 30_000;

beforeAll(buildImage, LONG_MS);

// Side by side, because they spend most of their time waiting for names.
test.concurrent.for(['base', 'overlays/small'])(
  'with names cached for 30 s, rolling every pod of %s fails no call of the library',
  { timeout: LONG_MS },
  async (folder, { expect, onTestFinished }) => {
    const cluster = new ContainerCluster(new Manifests(`deploy/k8s/${folder}`));
    onTestFinished(async ({ task }) => {
      if (task.result?.state === 'fail') await cluster.showLogs();
      await cluster.destroy();
    });
    await cluster.start();
    cluster.dns.cacheMs = DNS_CACHE_MS;
    expect(await underLoad(cluster, `rolling ${folder}`, () => cluster.rollAll())).toEqual([]);
    expect(cluster.exitCodes).toEqual([...cluster.running].map(() => 0));
  },
);
