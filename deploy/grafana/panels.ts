import * as common from '@grafana/grafana-foundation-sdk/common';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import * as heatmap from '@grafana/grafana-foundation-sdk/heatmap';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stat from '@grafana/grafana-foundation-sdk/stat';
import * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';

const DATASOURCE = { type: 'prometheus', uid: '$datasource' };

export interface PanelText {
  title: string;
  description: string;
  /** One of Grafana's unit ids. */
  unit: 's' | 'ops' | 'bytes' | 'percentunit' | 'short';
}

/** A dashboard with the two variables that every query uses. */
export function synodDashboard(uid: string, title: string): dashboard.DashboardBuilder {
  return new dashboard.DashboardBuilder(title)
    .uid(uid)
    .tags(['synod'])
    .refresh('10s')
    .time({ from: 'now-15m', to: 'now' })
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .link(
      new dashboard.DashboardLinkBuilder('Synod')
        .type(dashboard.DashboardLinkType.Dashboards)
        .tags(['synod'])
        .includeVars(true)
        .keepTime(true),
    )
    .withVariable(new dashboard.DatasourceVariableBuilder('datasource').label('Data source').type('prometheus'))
    .withVariable(
      // Outside Kubernetes there is no such label. The variable is then empty, which matches series without it.
      new dashboard.QueryVariableBuilder('namespace')
        .label('Namespace')
        .datasource(DATASOURCE)
        .query('label_values(up{job="synod"}, namespace)')
        .refresh(dashboard.VariableRefresh.OnTimeRangeChanged),
    );
}

/** A metric's series in the chosen cluster. */
export function of(metric: string, ...matchers: string[]): string {
  return `${metric}{${['job="synod"', 'namespace="$namespace"', ...matchers].join(', ')}}`;
}

export function rate(metric: string, ...matchers: string[]): string {
  return `rate(${of(metric, ...matchers)}[$__rate_interval])`;
}

export function quantile(fraction: number, histogram: string, by?: string, ...matchers: string[]): string {
  const groups = by === undefined ? 'le' : `le, ${by}`;
  return `histogram_quantile(${fraction}, sum by (${groups}) (${rate(`${histogram}_bucket`, ...matchers)}))`;
}

function query(expression: string, index: number = 0): prometheus.DataqueryBuilder {
  return new prometheus.DataqueryBuilder()
    .refId(String.fromCharCode(65 + index))
    .datasource(DATASOURCE)
    .expr(expression);
}

/** Lines over time, from a map of legend to query. */
export function lines(text: PanelText, queries: Record<string, string>): timeseries.PanelBuilder {
  return new timeseries.PanelBuilder()
    .title(text.title)
    .description(text.description)
    .unit(text.unit)
    .datasource(DATASOURCE)
    .span(8)
    .height(8)
    .min(0)
    .fillOpacity(8)
    .showPoints(common.VisibilityMode.Never)
    .legend(
      new common.VizLegendOptionsBuilder()
        .showLegend(true)
        .displayMode(common.LegendDisplayMode.List)
        .placement(common.LegendPlacement.Bottom),
    )
    .tooltip(
      new common.VizTooltipOptionsBuilder().mode(common.TooltipDisplayMode.Multi).sort(common.SortOrder.Descending),
    )
    .targets(Object.entries(queries).map(([legend, expr], index) => query(expr, index).legendFormat(legend).range()));
}

type Color = 'green' | 'orange' | 'red' | 'text';

/** One current number. It has `color` below the first of `steps`, and each step's colour from that value up. */
export function number(
  text: PanelText,
  expression: string,
  color: Color = 'text',
  steps: { value: number; color: Color }[] = [],
): stat.PanelBuilder {
  const thresholds = new dashboard.ThresholdsConfigBuilder()
    .mode(dashboard.ThresholdsMode.Absolute)
    .steps([{ value: null, color }, ...steps]);
  return new stat.PanelBuilder()
    .title(text.title)
    .description(text.description)
    .unit(text.unit)
    .datasource(DATASOURCE)
    .span(3)
    .height(4)
    .graphMode(common.BigValueGraphMode.None)
    .colorMode(common.BigValueColorMode.Value)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']))
    .thresholds(thresholds)
    .withTarget(query(expression).instant());
}

/** The value of `label` on the series that the query returns. */
export function word(title: string, description: string, expression: string, label: string): stat.PanelBuilder {
  return number({ title, description, unit: 'short' }, expression, 'green')
    .textMode(common.BigValueTextMode.Name)
    .targets([query(expression).instant().legendFormat(`{{${label}}}`)]);
}

export function heatMap(text: PanelText, histogram: string, ...matchers: string[]): heatmap.PanelBuilder {
  const buckets = query(`sum by (le) (${rate(`${histogram}_bucket`, ...matchers)})`);
  return new heatmap.PanelBuilder()
    .title(text.title)
    .description(text.description)
    .datasource(DATASOURCE)
    .span(8)
    .height(8)
    .maxDataPoints(90)
    .calculate(false)
    .yAxis(new heatmap.YAxisConfigBuilder().unit(text.unit))
    .color(new heatmap.HeatmapColorOptionsBuilder().mode(heatmap.HeatmapColorMode.Scheme).scheme('Viridis').steps(64))
    .withTarget(buckets.format(prometheus.PromQueryFormat.Heatmap).legendFormat('{{le}}').range());
}

export function eventLoopLag(): timeseries.PanelBuilder {
  return lines(
    { title: 'Event-loop lag p99', description: 'How long a process leaves ready work waiting.', unit: 's' },
    { '{{process}}': quantile(0.99, 'synod_event_loop_lag_seconds', 'process') },
  );
}
