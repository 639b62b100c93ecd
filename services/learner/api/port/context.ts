import type { Registry } from 'prom-client';
import type { Logger } from '../../../../lib/runtime/log.js';
import type { Obstacle } from '../../../../lib/runtime/readiness.js';
import type { Replica } from '../../core/replica.js';
import type { Database } from '../../database/database.js';
import type { Door } from './access/door.js';
import type { Activity } from './activity.js';
import type { Admission } from './admission.js';
import type { CommandRunner } from './command-runner.js';
import type { Connections } from './connections.js';
import type { Traffic } from './exchange.js';
import type { RequestMetrics } from './request-metrics.js';
import type { Router } from './router.js';

export interface ApiSettings {
  /** What etcd's clients are told, as three numbers. They choose features by it. */
  etcdVersion: string;
  /** For people: flags that may not do what was meant. The log and the status show them. */
  flagWarnings: readonly string[];
}

/** What each service of the client port is built from. */
export interface ClientContext {
  replica: Replica;
  database: Database;
  settings: ApiSettings;
  log: Logger;
  registry: Registry;
  router: Router;
  door: Door;
  commands: CommandRunner;
  admission: Admission;
  connections: Connections;
  traffic: Traffic;
  metrics: RequestMetrics;
  activity: Activity;
  /** Why the whole process is not ready; empty if it is. */
  obstacles(): Obstacle[];
  /** Aborted when the port closes. Timers and listeners end with it. */
  closing: AbortSignal;
}
