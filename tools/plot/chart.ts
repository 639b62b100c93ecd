import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';

export interface Axis {
  label: string;
  /** On a log axis, points at or below zero are left out. */
  scale?: 'linear' | 'log';
  /** By default the axis fits the data, and a linear y axis starts at zero. */
  domain?: readonly [number, number];
  ticks?: readonly number[];
}

export interface Series {
  name: string;
  /** [x, y] in drawing order. A y of NaN breaks the line. */
  points: readonly (readonly [number, number])[];
  /** The default is `line-dots`. */
  style?: 'line' | 'dashed' | 'dots' | 'line-dots';
  color?: string;
}

/** A vertical mark at `at`, shaded up to `until` if that is given. */
export interface ChartEvent {
  at: number;
  until?: number;
  label: string;
}

export interface Chart {
  title: string;
  x: Axis;
  y: Axis;
  series: readonly Series[];
  events?: readonly ChartEvent[];
  width?: number;
  height?: number;
}

/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
const PALETTE = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#56b4e9', '#d55e00', '#666666', '#000000'];
const EVENT_COLOR = '#b42318';
const INK = '#1f2933';
const MARGIN = { left: 68, right: 24, bottom: 46 };
const FONT_PX = 12;
/** There is no browser to measure text, so this is a generous mean. */
const CHARACTER_PX = 7;
const ROW_PX = 18;
const TITLE_PX = 34;

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

/** Draws a chart as a standalone SVG document. Every name and label is treated as text. */
export function renderChart(chart: Chart): string {
  const { width = 720, height = 400, events = [] } = chart;
  const series = chart.series.map((one, index) => ({ color: PALETTE[index % PALETTE.length], ...one }));
  const legend = layOutLegend(series, width - MARGIN.left - MARGIN.right);
  const marginTop = TITLE_PX + ROW_PX * ((legend.at(-1)?.row ?? 0) + (events.length > 0 ? 2 : 1)) + 4;
  const corner = { frameAnchor: 'top-left', lineAnchor: 'middle' } as const;
  const drawn = series.map((one) => ({ ...one, points: one.points.map((point) => visible(point, chart)) }));
  const points = drawn.flatMap((one) => one.points);
  const x = scale(
    chart.x,
    points.map((point) => point[0]),
  );
  const y = scale(
    chart.y,
    points.map((point) => point[1]),
  );
  const svg = Plot.plot({
    document: parseHTML('<html></html>').document,
    width,
    height,
    marginTop,
    marginLeft: MARGIN.left,
    marginRight: MARGIN.right,
    marginBottom: MARGIN.bottom,
    ariaLabel: chart.title,
    x,
    y: { ...y, zero: chart.y.scale !== 'log' },
    marks: [
      ...eventMarks(events),
      ...drawn.flatMap(seriesMarks),
      Plot.axisX(labels(chart.x, x)),
      Plot.axisY(labels(chart.y, y)),
      Plot.frame({ strokeOpacity: 0.25 }),
      Plot.text([chart.title], { ...corner, dy: 18 - marginTop, fontSize: 15, fontWeight: 600 }),
      ...legend.flatMap(({ one, left, row }) => {
        const place = { ...corner, dy: TITLE_PX + ROW_PX * (row + 0.4) - marginTop };
        const swatch = one.style === 'dots' ? '●' : one.style === 'dashed' ? '╍╍' : '━━';
        return [
          Plot.text([swatch], { ...place, dx: left + 8, textAnchor: 'middle', fill: one.color }),
          Plot.text([one.name], { ...place, dx: left + 22 }),
        ];
      }),
    ],
  });
  return standalone(svg);
}

/** Viewers outside a browser need the namespace, and draw no CSS background. */
function standalone(svg: Element): string {
  const background = svg.ownerDocument.createElementNS('http://www.w3.org/2000/svg', 'rect');
  for (const [name, value] of Object.entries({ width: '100%', height: '100%', fill: 'white' })) {
    background.setAttribute(name, value);
  }
  svg.prepend(background);
  svg.setAttribute('xmlns', 'http://www.w3.org/2000/svg');
  svg.setAttribute('role', 'img');
  svg.setAttribute('color', INK);
  svg.setAttribute('font-size', String(FONT_PX));
  // The serializer follows HTML, which leaves & and < alone in attributes; XML does not allow that.
  svg.setAttribute('aria-label', (svg.getAttribute('aria-label') ?? '').replace(/[&<>]/g, ' '));
  return svg.outerHTML;
}

function visible([x, y]: readonly [number, number], chart: Chart): [number, number] {
  const hidden = (chart.x.scale === 'log' && x <= 0) || (chart.y.scale === 'log' && y <= 0);
  return hidden ? [Number.NaN, Number.NaN] : [x, y];
}

function scale(axis: Axis, values: readonly number[]): Plot.ScaleOptions {
  const log = axis.scale === 'log' ? logTicks(axis.domain ?? values) : undefined;
  return {
    type: axis.scale ?? 'linear',
    domain: axis.domain ?? (log && [log[0], log.at(-1)]),
    nice: axis.domain === undefined && log === undefined,
    ticks: axis.ticks ?? log?.filter((tick) => !axis.domain || (tick >= axis.domain[0] && tick <= axis.domain[1])),
    grid: true,
  };
}

function labels({ label }: Axis, { ticks }: Plot.ScaleOptions): Plot.AxisXOptions & Plot.AxisYOptions {
  // With `tickFormat` in place of `text`, a log scale would leave some of its ticks without a label.
  return { label, labelAnchor: 'center', labelArrow: 'none', ticks, text: (value: number) => compact.format(value) };
}

/** Round numbers that enclose the values: 1, 2, 5, 10 over a short range, and powers of ten over a long one. */
function logTicks(values: readonly number[]): number[] {
  const finite = values.filter(Number.isFinite);
  const low = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 1);
  const high = finite.reduce((a, b) => Math.max(a, b), low * 1.01);
  const factors = high / low > 2_000 ? [1] : [1, 2, 5];
  const ticks: number[] = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.ceil(Math.log10(high)); power++) {
    ticks.push(...factors.map((factor) => Number(`${factor}e${power}`)));
  }
  return ticks.filter((_, at) => (ticks[at + 1] ?? Infinity) > low && (ticks[at - 1] ?? 0) < high);
}

function seriesMarks({ points, style = 'line-dots', color }: Series): Plot.Markish[] {
  return [
    style !== 'dots' &&
      Plot.line(points, { stroke: color, strokeWidth: 1.75, strokeDasharray: style === 'dashed' ? '5 4' : undefined }),
    style === 'dots' && Plot.dot(points, { fill: color, r: 2.2, fillOpacity: 0.75 }),
    style === 'line-dots' && Plot.dot(points, { fill: color, r: 3 }),
  ].filter((mark) => mark !== false);
}

function eventMarks(events: readonly ChartEvent[]): Plot.Markish[] {
  const spans = events.filter(({ until }) => until !== undefined);
  return [
    Plot.rect(spans, { x1: 'at', x2: 'until', fill: EVENT_COLOR, fillOpacity: 0.07 }),
    Plot.ruleX(events, { x: 'at', stroke: EVENT_COLOR, strokeOpacity: 0.6, strokeDasharray: '3 3' }),
    Plot.text(events, { x: 'at', text: 'label', frameAnchor: 'top', lineAnchor: 'bottom', dy: -4, fill: EVENT_COLOR }),
  ];
}

function layOutLegend(series: readonly Series[], widthPx: number): { one: Series; left: number; row: number }[] {
  let left = 0;
  let row = 0;
  return series.map((one) => {
    const needed = 38 + one.name.length * CHARACTER_PX;
    if (left > 0 && left + needed > widthPx) {
      left = 0;
      row++;
    }
    left += needed;
    return { one, left: left - needed, row };
  });
}
