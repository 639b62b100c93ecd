import { setTimeout as sleep } from 'node:timers/promises';
import { TemporaryCluster, type TemporaryClusterOptions } from '../../../lib/cluster/temporary-cluster.js';
import type { Target } from './target.js';

/** Starts a cluster of its own on this machine, so that no fault can reach anyone's data. */
export async function startLocalTarget(options: TemporaryClusterOptions): Promise<Target> {
  const crashes: string[] = [];
  const cluster = await TemporaryCluster.create({
    ...options,
    restartDead: true,
    onDeath: (service, how) => crashes.push(`${service.name} ended by itself (${how}): ${service.logTail(1)}`),
  });
  try {
    await cluster.start();
    await cluster.waitUntilReady();
  } catch (error) {
    await cluster.destroy();
    throw error;
  }
  return {
    place: 'on this machine',
    endpoints: cluster.endpoints,
    members: cluster.processes.flatMap(({ services }) => services),
    async inject({ action, holdMs }, victims) {
      const hit = async (name: string): Promise<void> => {
        if (action === 'wipe') return cluster.wipe(name);
        if (action === 'pause') cluster.pause(name);
        else await cluster.kill(name, action === 'stop' ? 'SIGTERM' : 'SIGKILL');
        await sleep(holdMs);
        if (action === 'pause') cluster.resume(name);
        else cluster.launch(name);
      };
      await Promise.all(victims.map(hit));
    },
    async missing() {
      const ready = await Promise.all(cluster.processes.map((service) => service.isReady()));
      return cluster.processes.filter((_, index) => !ready[index]).map(({ name }) => name);
    },
    crashes: () => crashes,
    async close(keep) {
      await (keep ? cluster.stop('SIGKILL') : cluster.destroy());
      return keep ? cluster.data : undefined;
    },
  };
}
