import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { note } from '../../cli/output.js';
import { type Chart, renderChart } from '../plot/chart.js';
import type { SystemName } from './systems.js';

export interface BenchOptions {
  systems: SystemName[];
  runs: number;
  /** Of each measurement. */
  durationMs: number;
  /** In the store. */
  keys: number;
  /** Adds the cases that take minutes each. */
  slow: boolean;
  /** Where the plots go. */
  out: string;
}

/** The first row is the heading. */
export type Table = (string | number)[][];

/** Stands in a table where a figure should be. */
export const FAILED = 'failed';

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

export function markdown(table: Table): string {
  const lines = table.map(
    (row) => `| ${row.map((cell) => (typeof cell === 'number' ? figure(cell) : cell)).join(' | ')} |`,
  );
  lines.splice(1, 0, `|${'---|'.repeat(table[0]?.length ?? 0)}`);
  return lines.join('\n');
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

export async function timeMs(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}
