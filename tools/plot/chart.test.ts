import { DOMParser } from 'linkedom';
import { expect, test } from 'vitest';
import { renderChart } from './chart.js';

function draw(overrides) {
  const source = renderChart({ title: 'Latency', x: { label: 'load' }, y: { label: 'ms' }, series: [], ...overrides });
  const svg = new DOMParser().parseFromString(source, 'image/svg+xml');
  const all = (selector) => [...svg.querySelectorAll(selector)];
  return { source, all, texts: (selector = 'text') => all(selector).map((node) => node.textContent) };
}

const rising = [1, 10, 100].map((y, x) => [x, y]);

test('shows the title, the axes, the legend and the events', () => {
  const { texts, all } = draw({
    series: [
      { name: 'classic', points: rising },
      { name: 'fast', points: rising, style: 'dashed' },
    ],
    events: [{ at: 1, until: 1.5, label: 'leader killed' }],
  });
  expect(texts()).toEqual(expect.arrayContaining(['Latency', 'load', 'ms', 'classic', 'fast', 'leader killed']));
  expect(all('[aria-label=line] path')).toHaveLength(2);
  expect(all('[aria-label=rect] rect')).toHaveLength(1);
});

test('a log axis spaces powers of ten evenly and leaves zero out', () => {
  const { all, texts } = draw({
    y: { label: 'ms', scale: 'log' },
    series: [{ name: 'p99', points: [...rising, [3, 0]], style: 'dots' }],
  });
  const [low, middle, high, ...rest] = all('circle').map((dot) => Number(dot.getAttribute('cy')));
  expect(rest).toEqual([]);
  expect(low - middle).toBeGreaterThan(50);
  expect(low - middle).toBeCloseTo(middle - high);
  expect(texts('[aria-label="y-axis tick label"] text')).toEqual(['1', '2', '5', '10', '20', '50', '100']);
});

test('names stay text', () => {
  const name = '"><script>a & b</script>';
  const { source, texts } = draw({ title: name, series: [{ name, points: rising }], events: [{ at: 1, label: name }] });
  expect(source).not.toContain('<script');
  expect(texts().filter((text) => text === name)).toHaveLength(3);
});

test('a chart without data has no broken coordinates', () => {
  const { source } = draw({ y: { label: 'ms', scale: 'log' }, series: [{ name: 'empty', points: [] }] });
  expect(source).toContain('empty');
  expect(source).not.toContain('NaN');
});
