import { expect, onTestFinished, test } from 'vitest';
import { Manifests } from '../support/manifests.js';
import { runChaosJob } from './chaos-job.js';
import { ContainerCluster } from './container-cluster.js';
import { buildImage } from './docker.js';

const WANTED = Number(process.env.POD_DELETIONS ?? 0);
const DAY_MS = 86_400_000;

// Too long for CI: docs/chaos.md has the command. One cluster lives through all the Jobs, each of which checks its calls.
test.runIf(WANTED > 0)(
  'a cluster survives as many pod deletions as POD_DELETIONS says',
  async () => {
    const cluster = new ContainerCluster(new Manifests('deploy/k8s'));
    await buildImage();
    onTestFinished(async ({ task }) => {
      if (task.result?.state === 'fail') await cluster.showLogs();
      await cluster.destroy();
    });
    await cluster.start();
    const variables = {
      SYNOD_FAULT_COUNT: '30',
      SYNOD_INTERVAL: '100ms',
      SYNOD_DURATION: '30m',
      SYNOD_CALL_PAUSE: '250ms',
    };
    for (let seed = 1; cluster.exitCodes.length < WANTED; seed++) {
      const { code, log } = await runChaosJob(cluster, 'deploy/k8s/chaos', { ...variables, SYNOD_SEED: String(seed) });
      const killed = cluster.exitCodes.filter((each) => each === 137).length;
      console.log(`${log}${cluster.exitCodes.length} pods deleted so far, ${killed} of them after SIGKILL`);
      expect([code, cluster.problems]).toEqual([0, []]);
    }
  },
  DAY_MS,
);
