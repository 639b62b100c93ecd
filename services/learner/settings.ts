import { DEFAULT_KEY_QUOTA_BYTES, DEFAULT_LOG_QUOTA_BYTES } from '../../lib/public/limits.js';
import type { PortSettings } from './api/port/admission.js';
import type { DatabaseSettings } from './database/host.js';

const MIB = 1024 * 1024;

/** How a learner keeps its state and serves clients. The names are those of the flags; sizes are in bytes. */
export interface LearnerSettings extends DatabaseSettings, PortSettings {}

export const DEFAULT_SETTINGS: Readonly<LearnerSettings> = {
  keyQuota: DEFAULT_KEY_QUOTA_BYTES,
  logQuota: DEFAULT_LOG_QUOTA_BYTES,
  historyRevisions: 100_000,
  cacheSize: 64 * MIB,
  maxRequests: 16_384,
  maxRequestBytes: 64 * MIB,
  maxStreams: 32_768,
  maxWatchers: 262_144,
  watchProgressInterval: 600_000,
};
