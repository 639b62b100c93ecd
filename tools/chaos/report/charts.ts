import { type ChartEvent, renderChart, type Series } from '../../plot/chart.js';
import type { Call, History } from '../history.js';
import { formatMs, GROUPS, inGroup, tally } from '../summary.js';

const WIDTH_PX = 1040;
const MOST_POINTS = 240;
const STEP_MS = 250;
/** More numbers than this would run into each other. */
const MOST_LABELS = 40;

/** Latency and throughput over time, with each fault marked by its number, as two SVG documents. */
export function drawCharts({ calls, faults, durationMs }: History): string[] {
  const intervalMs = STEP_MS * Math.max(1, Math.ceil(durationMs / MOST_POINTS / STEP_MS));
  const every = Math.ceil(faults.length / MOST_LABELS);
  const events: ChartEvent[] = faults.map(({ startMs, healedMs = durationMs }, index) => ({
    at: startMs / 1000,
    until: healedMs / 1000,
    label: index % every === 0 ? String(index + 1) : '',
  }));
  const x = { label: 'seconds into the run', domain: [0, durationMs / 1000] as const };

  function over(some: readonly Call[], time: 'startMs' | 'endMs', value: (calls: Call[]) => number): Series['points'] {
    // The last interval is left out, because it is cut short.
    const intervals = Array.from({ length: Math.floor(durationMs / intervalMs) }, (): Call[] => []);
    for (const call of some) intervals[Math.floor(call[time] / intervalMs)]?.push(call);
    return intervals.map((within, index) => [((index + 0.5) * intervalMs) / 1000, value(within)]);
  }
  const perSecond = (some: Call[]): number => (some.length * 1000) / intervalMs;
  const answered = calls.filter(({ outcome }) => outcome === 'ok');
  const errors = calls.filter(({ outcome }) => outcome !== 'ok');

  const latency = renderChart({
    title: `Latency of the calls made in each ${formatMs(intervalMs)}`,
    width: WIDTH_PX,
    x,
    y: { label: 'milliseconds', scale: 'log' },
    events,
    series: [
      ...GROUPS.map(
        (group): Series => ({
          name: `slowest of the ${group}`,
          style: 'dots',
          points: over(inGroup(calls, group), 'startMs', (within) => tally(within).maxMs),
        }),
      ),
      {
        name: 'median of all',
        style: 'line',
        color: '#1f2933',
        points: over(calls, 'startMs', (all) => tally(all).p50Ms),
      },
    ],
  });
  const throughput = renderChart({
    title: 'Answers',
    width: WIDTH_PX,
    height: 300,
    x,
    y: { label: 'calls per second' },
    events,
    series: [
      ...GROUPS.map(
        (group): Series => ({
          name: group,
          style: 'line',
          points: over(inGroup(answered, group), 'endMs', perSecond),
        }),
      ),
      { name: 'errors', style: 'line', color: '#b42318', points: over(errors, 'endMs', perSecond) },
    ],
  });
  return [latency, throughput];
}
