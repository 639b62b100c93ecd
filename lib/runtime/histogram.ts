import { Histogram, type Registry } from 'prom-client';

/** From a fast disk's sync to a request's deadline. */
const LATENCY_BUCKETS_SECONDS = [
  0.0001, 0.00025, 0.0005, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.128, 0.256, 0.512, 1, 2, 4, 8,
];
const MAX_WAITING = 64;

export interface HistogramShape {
  name: string;
  help: string;
  /** The name of its one label, if it has any. */
  label?: string;
  /** The default suits latencies in seconds. */
  buckets?: number[];
}

/**
 * A histogram that hands its observations to prom-client in bulk, and before every scrape. One at a time, each would
 * run through cold code while a client waits.
 */
export class BulkHistogram {
  private readonly histogram: Histogram;
  private readonly label: string | undefined;
  private readonly values = new Float64Array(MAX_WAITING);
  private readonly labelValues: string[] = new Array(MAX_WAITING).fill('');
  private waiting = 0;

  constructor(registry: Registry, { name, help, label, buckets = LATENCY_BUCKETS_SECONDS }: HistogramShape) {
    this.label = label;
    const labelNames = label === undefined ? [] : [label];
    this.histogram = new Histogram({
      name,
      help,
      buckets,
      labelNames,
      registers: [registry],
      collect: () => this.flush(),
    });
  }

  observe(value: number, labelValue = ''): void {
    this.values[this.waiting] = value;
    this.labelValues[this.waiting] = labelValue;
    if (++this.waiting === MAX_WAITING) this.flush();
  }

  /** Shows a series at zero before its first observation. */
  expect(labelValue: string): void {
    this.histogram.zero(this.labelsOf(labelValue));
  }

  private flush(): void {
    const count = this.waiting;
    this.waiting = 0;
    for (let at = 0; at < count; at++)
      this.histogram.observe(this.labelsOf(this.labelValues[at] as string), this.values[at] as number);
  }

  private labelsOf(labelValue: string): Record<string, string> {
    return this.label === undefined ? {} : { [this.label]: labelValue };
  }
}
