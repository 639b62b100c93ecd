import { expect } from 'vitest';
import { pinnedTool } from '../../tools/bench/etcd-cluster.js';
import { startProgram } from './cli.js';
import { freePorts, temporaryFolder } from './cluster.js';
import { eventually } from './writer.js';

/** The paths of one release's programs. */
export interface EtcdRelease {
  etcd: string;
  /** Whatever has `snapshot restore`. */
  etcdutl: string;
}

export const DEBIAN_ETCD: EtcdRelease = { etcd: '/usr/bin/etcd', etcdutl: '/usr/bin/etcdctl' };

export { pinnedTool };

export async function pinnedEtcd(module?: string): Promise<EtcdRelease> {
  return { etcd: await pinnedTool('server', module), etcdutl: await pinnedTool('etcdutl', module) };
}

/** Variables that make an etcd listen on free ports of the loopback address. */
export async function etcdPorts() {
  const port = await freePorts();
  const endpoint = `127.0.0.1:${port}`;
  const env = {
    ETCD_LISTEN_CLIENT_URLS: `http://${endpoint}`,
    ETCD_ADVERTISE_CLIENT_URLS: `http://${endpoint}`,
    ETCD_LISTEN_PEER_URLS: `http://127.0.0.1:${port + 1}`,
  };
  const healthy = () => eventually(async () => expect((await fetch(`http://${endpoint}/health`)).status).toBe(200));
  return { endpoint, env, healthy };
}

/** One member, which is killed after the current test. */
export async function startMember({ etcd }: EtcdRelease, { data = temporaryFolder(), flags = [] as string[] } = {}) {
  const { endpoint, env, healthy } = await etcdPorts();
  const running = startProgram(etcd, ['--data-dir', data, ...flags], { env });
  await healthy().catch((error) => expect.fail(`${error}\n${running.stderr().slice(-3000)}`));
  const stop = () => running.child.kill('SIGTERM') && running.finished;
  return { endpoint, data, stop };
}
