import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { generatedFiles } from './generated-files.js';
import { latency } from './grafana/latency.js';
import { overview } from './grafana/overview.js';

const read = (path) => readFileSync(path, 'utf8');

test.each([...generatedFiles()])('%s is current; if not, run npm run generate:monitoring', (path, content) => {
  expect(read(path)).toBe(content);
});

test.each([overview, latency])('panels fill their rows and do not overlap', (dashboard) => {
  const cells = dashboard()
    .build()
    .panels.flatMap(({ gridPos: { x, y, w, h } }) =>
      Array.from({ length: w * h }, (_, cell) => (y + Math.floor(cell / w)) * 24 + x + (cell % w)),
    );
  expect(cells.toSorted((a, b) => a - b)).toEqual(cells.map((_, index) => index));
});

test('every alert has a runbook entry, and a test in which it fires', () => {
  const alerts = parse(read('deploy/prometheus/alerts.yaml')).groups.flatMap(({ rules }) => rules);
  const names = alerts.map(({ alert }) => alert).sort();
  const entries = [...read('docs/monitoring.md').matchAll(/^### (Synod\w+)$/gm)].map(([, name]) => name);
  const fired = parse(read('deploy/prometheus/alerts.test.yaml'))
    .tests.flatMap(({ alert_rule_test }) => alert_rule_test ?? [])
    .filter(({ exp_alerts }) => exp_alerts?.length > 0);
  expect(entries.sort()).toEqual(names);
  expect([...new Set(fired.map(({ alertname }) => alertname))].sort()).toEqual(names);
  for (const { alert, annotations } of alerts) {
    expect(annotations.runbook).toBe(`docs/monitoring.md#${alert.toLowerCase()}`);
  }
});
