import { readdirSync, readFileSync } from 'node:fs';

const DASHBOARDS = 'deploy/grafana/dashboards';
const LOOK_BACK_SECONDS = 1800;

/** The metrics that only a cluster with TLS has. */
export const NEEDS_TLS = /synod_certificate_/;

/** Asks the Prometheus of deploy/prometheus. */
export async function askPrometheus(path: string, parameters: Record<string, string> = {}) {
  const url = `http://synod-prometheus.synod.svc:9090/api/v1/${path}?${new URLSearchParams(parameters)}`;
  const reply = await (await fetch(url)).json();
  if (reply.status !== 'success') throw new Error(`${parameters.query}: ${reply.error}`);
  return reply.data;
}

/** The labels of the series that have at some time had a number as their value. */
async function seriesOf(query: string): Promise<Record<string, string>[]> {
  const end = Date.now() / 1000;
  const range = { start: String(end - LOOK_BACK_SECONDS), end: String(end), step: '5' };
  const { result } = await askPrometheus('query_range', { query, ...range });
  return result
    .filter(({ values }) => values.some(([, value]) => Number.isFinite(Number(value))))
    .map(({ metric }) => metric);
}

export interface Query {
  title: string;
  expr: string;
  legendFormat?: string;
}

export function dashboardQueries(): Query[] {
  return readdirSync(DASHBOARDS)
    .filter((file) => file.endsWith('.json'))
    .flatMap((file) => JSON.parse(readFileSync(`${DASHBOARDS}/${file}`, 'utf8')).panels)
    .flatMap((panel) => [panel, ...(panel.panels ?? [])])
    .flatMap(({ title, targets = [] }) => targets.map((target) => ({ title, ...target })));
}

export async function alertRules(): Promise<{ name: string; query: string; health: string }[]> {
  return (await askPrometheus('rules')).groups.flatMap(({ rules }) => rules);
}

/** Each selector of each alert. An alert itself has data only when something is wrong. */
export async function alertQueries(): Promise<Query[]> {
  return (await alertRules()).flatMap(({ name, query }) =>
    query.match(/\w+{[^}]*}/g).map((expr) => ({ title: name, expr })),
  );
}

/** Names the queries that give no series with all the labels of their legend. */
export async function withoutData(queries: Query[]): Promise<string[]> {
  const empty = [];
  for (const { title, expr, legendFormat = '' } of queries) {
    const series = await seriesOf(expr.replaceAll('$namespace', 'synod').replaceAll('$__rate_interval', '20s'));
    const legendLabels = [...legendFormat.matchAll(/{{(\w+)}}/g)].map(([, label]) => label);
    if (!series.some((labels) => legendLabels.every((label) => label in labels))) empty.push(`${title}: ${expr}`);
  }
  return empty;
}
