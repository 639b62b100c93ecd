import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { latency } from './grafana/latency.js';
import { overview } from './grafana/overview.js';

/**
 * The files that are derived from others, by their path from the project's root. They are committed, because
 * `kubectl apply -k` must work in a checkout that was never built.
 */
export function generatedFiles(): Map<string, string> {
  const files = {
    'deploy/grafana/dashboards/overview.json': overview().build(),
    'deploy/grafana/dashboards/latency.json': latency().build(),
    'deploy/k8s/overlays/prometheus-operator/prometheus-rule.json': {
      apiVersion: 'monitoring.coreos.com/v1',
      kind: 'PrometheusRule',
      metadata: { name: 'synod', labels: { 'app.kubernetes.io/name': 'synod' } },
      spec: parse(readFileSync('deploy/prometheus/alerts.yaml', 'utf8')),
    },
  };
  return new Map(Object.entries(files).map(([path, content]) => [path, `${JSON.stringify(content, null, 2)}\n`]));
}
