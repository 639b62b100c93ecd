import {
  DEFAULT_KEY_QUOTA_BYTES,
  DEFAULT_LOG_QUOTA_BYTES,
  DEFAULT_REQUEST_BYTES,
  DEFAULT_TXN_OPERATIONS,
} from '../../lib/public/limits.js';
import type { DoorSettings } from './api/port/access/door.js';
import type { ActivitySettings } from './api/port/activity.js';
import type { PortSettings } from './api/port/admission.js';
import type { ApiSettings } from './api/port/context.js';
import type { DatabaseSettings } from './database/host.js';

const MIB = 1024 * 1024;

/** How a learner keeps its state and serves clients. The names are those of the flags; sizes are in bytes. */
export interface LearnerSettings extends DatabaseSettings, PortSettings, ApiSettings, DoorSettings, ActivitySettings {}

export const DEFAULT_SETTINGS: Readonly<LearnerSettings> = {
  keyQuota: DEFAULT_KEY_QUOTA_BYTES,
  logQuota: DEFAULT_LOG_QUOTA_BYTES,
  requestLimit: DEFAULT_REQUEST_BYTES,
  maxTxnOps: DEFAULT_TXN_OPERATIONS,
  historyRevisions: 'auto',
  cacheSize: 64 * MIB,
  maxRequests: 16_384,
  maxRequestBytes: 64 * MIB,
  maxStreams: 32_768,
  maxConnections: 16_384,
  maxWatchers: 262_144,
  watchProgressInterval: 5000,
  slowRequest: 250,
  tokenTtl: 300_000,
  etcdVersion: '3.7.0',
  flagWarnings: [],
};

export const NOT_AS_IN_ETCD =
  "Unlike etcd's, --max-request-bytes bounds all requests in flight together, as --max-in-flight-bytes does: for the largest request, give --request-limit instead";
