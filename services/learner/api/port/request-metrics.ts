import { status } from '@grpc/grpc-js';
import { Counter, Gauge, Histogram, type Registry } from 'prom-client';
import type { Database } from '../../database/database.js';

const DURATION_BUCKETS = [0.0005, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.128, 0.256, 0.512, 1, 2, 4, 8];

/** Operations are named by the code, never by a client, so the labels are bounded. */
export class RequestMetrics {
  private readonly durations: Histogram<'operation'>;
  private readonly errors: Counter<'operation' | 'code'>;

  constructor(registry: Registry) {
    this.durations = new Histogram({
      name: 'synod_request_duration_seconds',
      help: 'Time to answer a client call, or a batch on the command stream',
      labelNames: ['operation'],
      buckets: DURATION_BUCKETS,
      registers: [registry],
    });
    this.errors = new Counter({
      name: 'synod_request_errors_total',
      help: 'Calls, batches and commands that failed, by gRPC status',
      labelNames: ['operation', 'code'],
      registers: [registry],
    });
  }

  /** `startedMs` is from `performance.now`. */
  answered(operation: string, startedMs: number): void {
    this.durations.observe({ operation }, (performance.now() - startedMs) / 1000);
  }

  failed(operation: string, code: status): void {
    this.errors.inc({ operation, code: status[code] ?? 'UNKNOWN' });
  }

  /** Shows a series at zero from the start, so that a rate sees the first failure and a panel is not blank. */
  expect(operation: string): void {
    for (const code of ['UNAVAILABLE', 'RESOURCE_EXHAUSTED']) this.errors.inc({ operation, code }, 0);
  }
}

export function registerDatabaseMetrics(registry: Registry, database: Database): void {
  const gauge = (name: string, help: string, label: string, read: () => Record<string, number>): void => {
    const collect = function (this: Gauge): void {
      for (const [key, value] of Object.entries(read())) this.set({ [label]: key }, value);
    };
    registry.registerMetric(new Gauge({ name, help, labelNames: [label], registers: [], collect }));
  };
  gauge('synod_alarm', 'Whether this learner knows of an alarm', 'kind', () => {
    const raised = (kind: string): number => Number(database.alarms().some((alarm) => alarm.kind === kind));
    return { no_space: raised('no_space'), corrupt: raised('corrupt') };
  });
  gauge('synod_quota_bytes', 'The storage quota', 'store', () => ({
    keys: database.control.keyQuotaBytes,
    logs: database.control.logQuotaBytes,
  }));
  gauge('synod_quota_used_bytes', 'What counts against the storage quota', 'store', () => ({
    keys: database.contents.keyBytes,
    logs: database.contents.logBytes,
  }));
  new Gauge({
    name: 'synod_scan_age_seconds',
    help: 'Since a scan of all stored data last found no damage, or since the start',
    registers: [registry],
    collect(): void {
      this.set(database.scanner.ageMs / 1000);
    },
  });
  new Gauge({
    name: 'synod_backup_age_seconds',
    help: 'Since a backup was last saved and verified; infinite if none was',
    registers: [registry],
    collect(): void {
      const { backedUpAtMs = Number.NEGATIVE_INFINITY } = database.control;
      // Level 1 cannot record a backup, so it has nothing to say.
      if (database.machine.level < 2) this.remove({});
      else this.set(Math.max(0, Date.now() - backedUpAtMs) / 1000);
    },
  });
}
