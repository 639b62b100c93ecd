import { readdirSync, statfsSync, statSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import { join } from 'node:path';
import { collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import type { Peer } from '../peer/messages.js';
import type { Address } from './address.js';
import { bind } from './grpc-server.js';
import type { Obstacle } from './readiness.js';
import { messageOf } from './rpc-error.js';
import type { Certificates } from './tls.js';

const MAX_CONNECTIONS = 256;
/** From a fast disk's sync to a request's deadline. */
const LATENCY_BUCKETS_SECONDS = [
  0.0001, 0.00025, 0.0005, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.128, 0.256, 0.512, 1, 2, 4, 8,
];

export function createRegistry({ name, role }: Peer): Registry {
  const registry = new Registry();
  registry.setDefaultLabels({ role, process: name });
  return registry;
}

export function collectProcessMetrics(registry: Registry): void {
  // Its timer for the event loop's lag would be most of an idle process's work. The driver measures that on its own ticks.
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 3_600_000 });
  for (const { name: metric } of registry.getMetricsAsArray()) {
    if (/^nodejs_eventloop_lag_\w+_seconds$/.test(metric)) registry.removeSingleMetric(metric);
  }
}

/** A gauge that is read when it is scraped. */
export function gauge(registry: Registry, name: string, help: string, read: () => number | boolean): void {
  new Gauge({
    name,
    help,
    registers: [registry],
    collect(): void {
      this.set(Number(read()));
    },
  });
}

/** The same, with one series for each value of a label. */
export function labelledGauge(
  registry: Registry,
  name: string,
  help: string,
  label: string,
  read: () => [string, number | boolean][],
): void {
  new Gauge({
    name,
    help,
    labelNames: [label],
    registers: [registry],
    collect(): void {
      this.reset();
      for (const [value, reading] of read()) this.set({ [label]: value }, Number(reading));
    },
  });
}

/** In seconds. */
export function latencyHistogram(registry: Registry, name: string, help: string, ...labelNames: string[]): Histogram {
  return new Histogram({ name, help, labelNames, buckets: LATENCY_BUCKETS_SECONDS, registers: [registry] });
}

/** The metrics of a service that has a disk. Returns the function that records a sync. */
export function diskMetrics(registry: Registry, folder: string): (seconds: number) => void {
  gauge(registry, 'synod_disk_bytes', 'Size of the files in the data folder.', () =>
    readdirSync(folder).reduce(
      (sum, file) => sum + (statSync(join(folder, file), { throwIfNoEntry: false })?.size ?? 0),
      0,
    ),
  );
  const space = (which: 'bavail' | 'blocks') => (): number => {
    const stats = statfsSync(folder);
    return stats[which] * stats.bsize;
  };
  gauge(registry, 'synod_disk_free_bytes', "Free space in the data folder's file system.", space('bavail'));
  gauge(registry, 'synod_disk_size_bytes', "Size of the data folder's file system.", space('blocks'));
  const histogram = latencyHistogram(registry, 'synod_sync_duration_seconds', 'Time of one synced commit.');
  return (seconds) => histogram.observe(seconds);
}

/** Reports the certificates that are in use on each port at the time of a scrape. */
export function certificateMetrics(registry: Registry, ports: ReadonlyMap<string, Certificates>): void {
  new Gauge({
    name: 'synod_certificate_expiry_timestamp_seconds',
    help: "When a port's certificate, or the last of its authorities, expires.",
    labelNames: ['port', 'kind'],
    registers: [registry],
    collect(): void {
      for (const [port, { expiries }] of ports)
        for (const [kind, atMs] of expiries) this.set({ port, kind }, atMs / 1000);
    },
  });
}

/** Serves /metrics, /livez and /readyz. */
export function serveMetrics(
  address: Address,
  registries: () => Registry[],
  obstacles: (forRollout: boolean) => Obstacle[],
): Promise<Server> {
  const server = createServer((request, response) => {
    const reply = (code: number, body: string, type = 'text/plain; charset=utf-8'): void => {
      response.writeHead(code, { 'content-type': type }).end(body);
    };
    const [path, query] = (request.url ?? '').split('?');
    if (path === '/livez') reply(200, 'ok\n');
    else if (path === '/readyz') {
      const asked = new URLSearchParams(query);
      const excluded = asked.getAll('exclude');
      const reason = obstacles(asked.has('rollout')).find(({ kind }) => !excluded.includes(kind))?.reason;
      reply(reason ? 503 : 200, `${reason || 'ok'}\n`);
    } else if (path !== '/metrics') reply(404, 'not found: try /metrics, /livez or /readyz\n');
    else {
      exposition(registries()).then(
        (text) => reply(200, text, Registry.PROMETHEUS_CONTENT_TYPE),
        (error) => reply(500, `${messageOf(error)}\n`),
      );
    }
  });
  server.maxConnections = MAX_CONNECTIONS;
  return bind(server, address, '--metrics-listen');
}

/** A node's services have some metrics in common, and Prometheus takes only one heading for each. */
async function exposition(registries: Registry[]): Promise<string> {
  const texts = new Map<string, string>();
  for (const registry of registries) {
    for (const { name } of registry.getMetricsAsArray()) {
      const [earlier, text] = [texts.get(name), await registry.getSingleMetricAsString(name)];
      texts.set(name, earlier === undefined ? text : earlier + text.replace(/^#.*\n#.*/, ''));
    }
  }
  return `${[...texts.values()].join('\n\n')}\n`;
}
