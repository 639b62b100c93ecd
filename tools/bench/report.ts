import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { note, print } from '../../cli/output.js';
import { type Chart, renderChart } from '../plot/chart.js';

export interface BenchOptions {
  runs: number;
  /** Of each measurement. */
  durationMs: number;
  /** Where the plots go. */
  out: string;
}

export function median(values: number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

const THREE_DIGITS = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });

export function figure(value: number): string {
  return THREE_DIGITS.format(value);
}

/** The median, and the range of the runs. */
export function spread(values: number[]): string {
  const range = values.length > 1 ? ` (${figure(Math.min(...values))}-${figure(Math.max(...values))})` : '';
  return figure(median(values)) + range;
}

/** In Markdown. The first row is the heading. */
export function printTable(title: string, rows: (string | number)[][]): void {
  const lines = rows.map(
    (row) => `| ${row.map((cell) => (typeof cell === 'number' ? figure(cell) : cell)).join(' | ')} |`,
  );
  lines.splice(1, 0, `|${'---|'.repeat(rows[0]?.length ?? 0)}`);
  print(`\n### ${title}\n\n${lines.join('\n')}`);
}

export function savePlot({ out }: BenchOptions, name: string, chart: Chart): void {
  mkdirSync(out, { recursive: true });
  writeFileSync(join(out, `${name}.svg`), `${renderChart(chart)}\n`);
  note(`drew ${join(out, `${name}.svg`)}`);
}

/** Collects the runs of each measurement. */
export class Samples<T> {
  private readonly byName = new Map<string, T[]>();

  add(name: string, sample: T): void {
    this.byName.set(name, [...this.of(name), sample]);
  }

  of(name: string): T[] {
    return this.byName.get(name) ?? [];
  }
}
