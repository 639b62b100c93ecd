import { note } from '../../cli/output.js';
import { attempt, Overdue, reportFailure, within } from './failures.js';
import { type BenchOptions, FAILED, figure, median, Samples, spread, type Table } from './report.js';
import { SYSTEMS, type System, type SystemName, startSystem, using } from './systems.js';

/** Measures one figure for each of the rows. If that fails, their cells say so and the other rows are still measured. */
export type Measure = (rows: string[], work: () => Promise<number[]>) => Promise<void>;

const HEADINGS: Record<SystemName, string> = { etcd: 'etcd', services: 'Synod services', nodes: 'Synod nodes' };

/** A table with a column for each system. */
export class Comparison {
  private readonly rows = new Set<string>();
  private readonly samples = new Samples<number>();
  /** Cells, and systems whose whole cluster failed. */
  private readonly failed = new Set<string>();

  constructor(private readonly options: BenchOptions) {}

  /** Gives `work` a new cluster of each system in turn, once for each run, so that a slow minute hits all alike. */
  async run(work: (system: System, measure: Measure) => Promise<void>, zones = false): Promise<this> {
    const limitMs = 60_000 + 10 * this.options.durationMs;
    for (let run = 1; run <= this.options.runs; run++) {
      for (const name of this.options.systems) {
        const measure: Measure = async (rows, measuring) => {
          for (const row of rows) this.rows.add(row);
          try {
            const values = await within(limitMs, measuring());
            for (const [index, row] of rows.entries()) this.add(row, name, values[index] as number);
          } catch (error) {
            for (const row of rows) this.failed.add(`${name}/${row}`);
            // Its load may still be running, and would spoil the other rows.
            if (error instanceof Overdue) throw error;
            reportFailure(`${name}: ${rows[0]}`, error);
          }
        };
        const ended = await attempt(name, () =>
          using(startSystem(name, zones), (system) => within(3 * limitMs, work(system, measure)).then(() => true)),
        );
        if (!ended) this.failed.add(name);
      }
    }
    return this;
  }

  add(row: string, name: SystemName, value: number): void {
    note(`${name}: ${row}: ${figure(value)}`);
    this.rows.add(row);
    this.samples.add(`${name}/${row}`, value);
  }

  of(row: string, name: SystemName): number[] {
    return this.samples.of(`${name}/${row}`);
  }

  /** With the rows that are named, or all. */
  table(rows: Iterable<string> = this.rows): Table {
    const systems = SYSTEMS.filter((name) => this.options.systems.includes(name));
    const compared = systems[0] === 'etcd' ? systems.slice(1) : [];
    return [
      ['Work', ...systems.map((name) => HEADINGS[name]), ...compared.map((name) => `${name} / etcd`)],
      ...[...rows].map((row) => [
        row,
        ...systems.map((name) => this.cell(row, name)),
        ...compared.map((name) => median(this.of(row, name)) / median(this.of(row, 'etcd')) || ''),
      ]),
    ];
  }

  private cell(row: string, name: SystemName): string {
    const values = this.of(row, name);
    const hasFailed = this.failed.has(`${name}/${row}`) || (this.failed.has(name) && values.length < this.options.runs);
    if (values.length === 0) return hasFailed ? FAILED : '';
    return spread(values) + (hasFailed ? `, and a run ${FAILED}` : '');
  }
}
