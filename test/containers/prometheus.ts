import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { IPod } from 'kubernetes-models/v1';
import { parse, stringify } from 'yaml';
import { reservePorts } from '../../lib/cluster/ports.js';

export interface Prometheus {
  /** The series that have had a number as their value since the start. */
  seriesOf(query: string): Promise<Record<string, string>[]>;
  rules(): Promise<{ name: string; query: string; health: string }[]>;
  stop(): Promise<void>;
}

/**
 * Runs the machine's Prometheus with the files of the ConfigMap. Debian builds it without Kubernetes discovery, so
 * the targets come from a file, with the labels that pod discovery would give them.
 */
export async function startPrometheus(files: Record<string, string>, pods: () => IPod[]): Promise<Prometheus> {
  const folder = mkdtempSync(join(tmpdir(), 'synod-prometheus-'));
  const config = parse(files['prometheus.yaml']);
  for (const job of config.scrape_configs) {
    delete job.kubernetes_sd_configs;
    job.file_sd_configs = [{ files: ['targets.json'] }];
  }
  for (const [name, content] of Object.entries({ ...files, 'prometheus.yaml': stringify(config) })) {
    writeFileSync(join(folder, name), content);
  }
  const discovery = setInterval(() => {
    writeFileSync(join(folder, 'targets.new'), JSON.stringify(pods().flatMap(targetsOf)));
    renameSync(join(folder, 'targets.new'), join(folder, 'targets.json'));
  }, 500);

  const ports = await reservePorts();
  const address = `127.0.0.1:${ports.port}`;
  const flags = ['--config.file=prometheus.yaml', '--storage.tsdb.path=data', `--web.listen-address=${address}`];
  const child = spawn('prometheus', [...flags, '--log.level=error'], {
    cwd: folder,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  await once(child, 'spawn');
  const closed = once(child, 'close');
  const start = String(Date.now() / 1000);

  async function call(path: string, parameters: Record<string, string> = {}) {
    const reply = await (await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)).json();
    if (reply.status !== 'success') throw new Error(`${parameters.query}: ${reply.error}`);
    return reply.data;
  }
  return {
    async seriesOf(query) {
      const { result } = await call('query_range', { query, start, end: String(Date.now() / 1000), step: '5' });
      return result
        .filter(({ values }) => values.some(([, value]) => Number.isFinite(Number(value))))
        .map(({ metric }) => metric);
    },
    rules: async () => (await call('rules')).groups.flatMap(({ rules }) => rules),
    async stop() {
      clearInterval(discovery);
      child.kill('SIGKILL');
      await closed;
      ports.release();
      rmSync(folder, { recursive: true });
    },
  };
}

function targetsOf({ metadata, spec, status }: IPod): object[] {
  const labels = Object.entries(metadata.labels).map(([key, value]) => [
    `__meta_kubernetes_pod_label_${key.replace(/\W/g, '_')}`,
    value,
  ]);
  return spec.containers[0].ports.map(({ name, containerPort }) => ({
    targets: [`${status.podIP}:${containerPort}`],
    labels: {
      ...Object.fromEntries(labels),
      __meta_kubernetes_namespace: metadata.namespace,
      __meta_kubernetes_pod_name: metadata.name,
      __meta_kubernetes_pod_container_port_name: name,
    },
  }));
}
