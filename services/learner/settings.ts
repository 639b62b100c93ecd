import { DEFAULT_KEY_QUOTA_BYTES, DEFAULT_LOG_QUOTA_BYTES } from '../../lib/public/limits.js';

const MIB = 1024 * 1024;

/** How a learner keeps its state and serves clients. The names are those of the flags; sizes are in bytes. */
export interface LearnerSettings {
  keyQuota: number;
  logQuota: number;
  /** Automatic compaction keeps this many revisions; 0 turns it off. */
  historyRevisions: number;
  cacheSize: number;
  maxRequests: number;
  maxRequestBytes: number;
  maxStreams: number;
  maxWatchers: number;
  /** In milliseconds. */
  watchProgressInterval: number;
}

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
