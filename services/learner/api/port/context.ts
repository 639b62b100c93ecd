import type { Registry } from 'prom-client';
import type { Logger } from '../../../../lib/runtime/log.js';
import type { Replica } from '../../core/replica.js';
import type { Database } from '../../database/database.js';
import type { Admission } from './admission.js';
import type { CommandRunner } from './command-runner.js';
import type { RequestMetrics } from './request-metrics.js';
import type { Router } from './router.js';

/** What each service of the client port is built from. */
export interface ClientContext {
  replica: Replica;
  database: Database;
  log: Logger;
  registry: Registry;
  router: Router;
  commands: CommandRunner;
  admission: Admission;
  metrics: RequestMetrics;
  /** Aborted when the port closes. Timers and listeners end with it. */
  closing: AbortSignal;
}
