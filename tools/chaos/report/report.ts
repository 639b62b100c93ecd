import type { Judgement } from '../check/check.js';
import { type Finding, RULES } from '../check/finding.js';
import type { History } from '../history.js';
import { formatMs, type Summary } from '../summary.js';
import { drawCharts } from './charts.js';

const FINDINGS_PER_RULE = 10;
const ERRORS_SHOWN = 10;

const HEADLINES = { pass: 'Passed', violation: 'Violation', inconclusive: 'Inconclusive' };

const STYLE = `
body { margin: 0; background: #f5f7fa; color: #1f2933; font: 15px/1.5 system-ui, sans-serif }
main { max-width: 1080px; margin: 0 auto; padding: 24px 16px 48px }
h1 { margin: 0; font-size: 28px }
h2 { margin: 0 0 8px; font-size: 17px }
section, .figures div { background: white; border: 1px solid #dde3ea; border-radius: 8px; padding: 16px 20px }
section { margin-top: 16px; overflow-x: auto }
svg { display: block; min-width: 640px; margin-bottom: 16px }
.quiet { color: #52606d; margin: 4px 0 0 }
.pass { color: #067647 } .violation { color: #b42318 } .inconclusive { color: #b54708 }
.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(170px, 1fr)); gap: 16px; margin-top: 16px }
.figures b { display: block; font-size: 26px }
.rules { list-style: none; margin: 0; padding: 0 }
.rules ul { margin: 2px 0 8px; font: 13px/1.5 ui-monospace, monospace; overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: 5px 10px; text-align: left; border-top: 1px solid #e8edf2 }
th { border: 0; color: #52606d; font-size: 13px }
.number { text-align: right; white-space: nowrap }`;

/** Text that is already HTML. Everything else that is put into `html` is escaped. */
class Markup {
  constructor(readonly source: string) {}
}

type Part = string | number | Markup | Part[];

function html(strings: TemplateStringsArray, ...parts: Part[]): Markup {
  const render = (part: Part): string => {
    if (part instanceof Markup) return part.source;
    if (Array.isArray(part)) return part.map(render).join('');
    const text = typeof part === 'number' ? part.toLocaleString('en') : part;
    return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
  };
  return new Markup(String.raw({ raw: strings }, ...parts.map(render)));
}

/** One page that needs no script and no other file. */
export function renderReport(history: History, { verdict, findings }: Judgement, summary: Summary): string {
  const { calls, longestOutage } = summary;
  const figures: [Part, string][] = [
    [formatMs(longestOutage.lengthMs), `longest outage${longestOutage.fault ? `: ${longestOutage.fault}` : ''}`],
    [history.faults.length, `faults in ${formatMs(history.durationMs)}`],
    [calls.ok, 'calls answered'],
    [calls.refused + calls.unknown, 'calls that ended in an error'],
  ];
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Synod chaos: ${HEADLINES[verdict]}</title>
<style>${new Markup(STYLE)}</style>
</head>
<body><main>
<h1>Synod chaos: <span class="${verdict}">${HEADLINES[verdict]}</span></h1>
<p class="quiet">${history.target}, seed ${String(history.seed)}</p>
<div class="figures">${figures.map(([value, label]) => html`<div><b>${value}</b><span class="quiet">${label}</span></div>`)}</div>
<section><h2>Checks</h2><ul class="rules">${rules(findings)}</ul></section>
<section>${drawCharts(history).map((svg) => new Markup(svg))}
<p class="quiet">Each numbered band runs from a fault until the cluster was healthy again.</p></section>
<section><h2>Faults</h2>${faultTable(summary)}
<p class="quiet">An outage is a time in which no client had a key or log write acknowledged.</p></section>
<section><h2>Calls</h2>${callTable(summary)}</section>
${errorSection(history)}
</main></body>
</html>
`.source;
}

function rules(findings: readonly Finding[]): Markup[] {
  return Object.entries(RULES).map(([rule, promise]) => {
    const own = findings.filter((finding) => finding.rule === rule);
    if (own.length === 0) return html`<li><b class="pass">✓</b> ${promise}</li>`;
    const [style, sign] = own.every(({ undecided }) => undecided) ? ['inconclusive', '?'] : ['violation', '✗'];
    const details = own.slice(0, FINDINGS_PER_RULE).map(({ detail }) => detail);
    if (own.length > details.length) details.push(`and ${own.length - details.length} more`);
    return html`<li><b class="${style}">${sign} ${promise}</b><ul>${details.map((it) => html`<li>${it}</li>`)}</ul></li>`;
  });
}

function faultTable({ faults }: Summary): Markup {
  const rows = faults.map(({ description, victims, startMs, healedMs, outageMs }, index) => [
    index + 1,
    description,
    victims.join(', '),
    formatMs(startMs),
    formatMs(outageMs),
    healedMs === undefined ? 'never' : formatMs(healedMs - startMs),
  ]);
  return table(['#', 'Fault', 'Processes'], ['At', 'Longest outage', 'Healthy after'], rows);
}

function callTable({ groups }: Summary): Markup {
  const rows = groups.map(({ group, ok, refused, unknown, p50Ms, p99Ms, maxMs, longestOutageMs }) => [
    ...[group, ok, refused, unknown],
    ...[p50Ms, p99Ms, maxMs, longestOutageMs].map(formatMs),
  ]);
  return table(['Kind'], ['Answered', 'Refused', 'Outcome unknown', 'p50', 'p99', 'Slowest', 'Longest gap'], rows);
}

function errorSection({ calls }: History): Markup {
  const counts = new Map<string, number>();
  for (const { error } of calls) if (error !== undefined) counts.set(error, (counts.get(error) ?? 0) + 1);
  const rows = [...counts].sort((a, b) => b[1] - a[1]).slice(0, ERRORS_SHOWN);
  return rows.length === 0
    ? html``
    : html`<section><h2>Commonest errors</h2>${table(['Error'], ['Calls'], rows)}</section>`;
}

function table(textColumns: string[], numberColumns: string[], rows: Part[][]): Markup {
  const style = (column: number): string => (column < textColumns.length ? 'text' : 'number');
  const head = [...textColumns, ...numberColumns].map(
    (name, column) => html`<th class="${style(column)}">${name}</th>`,
  );
  const cells = (row: Part[]): Markup[] => row.map((cell, column) => html`<td class="${style(column)}">${cell}</td>`);
  return html`<table><thead><tr>${head}</tr></thead><tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>`)}</tbody></table>`;
}
