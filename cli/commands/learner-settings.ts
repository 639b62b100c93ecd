import type { Option } from 'commander';
import { DEFAULT_SETTINGS } from '../../services/learner/settings.js';
import { type Parser, setting, toggle } from '../options.js';
import { count, parsePositiveDuration, parseSize } from '../parse.js';

const MIB = 1024 * 1024;

/** The flags of `synod learner` that make up its `LearnerSettings`. */
export function learnerSettings(): Option[] {
  const defaults = DEFAULT_SETTINGS;
  const size = (flags: string, description: string, least: string, fallback: number): Option =>
    setting(`${flags} <size>`, description, sizeFrom(least), `${fallback / MIB}MiB`);
  const number = (flags: string, description: string, least: number, fallback: number): Option =>
    setting(`${flags} <count>`, description, count(least), String(fallback));
  return [
    size('--key-quota', 'room for keys, their history and leases; the same on all learners', '1KiB', defaults.keyQuota),
    size('--log-quota', 'room for named logs and registers; the same on all learners', '1KiB', defaults.logQuota),
    number('--history-revisions', 'revisions that automatic compaction keeps; 0 for all', 0, defaults.historyRevisions),
    size('--cache-size', "memory for keys' values; the rest are read from disk", '1MiB', defaults.cacheSize),
    number('--max-requests', 'calls and batches in flight; a connection gets up to half', 2, defaults.maxRequests),
    size('--max-request-bytes', 'their total size; a connection gets up to half', '4MiB', defaults.maxRequestBytes),
    number('--max-streams', 'open client streams; a connection gets up to half', 2, defaults.maxStreams),
    number('--max-watchers', 'watches on keys; a connection gets up to half', 2, defaults.maxWatchers),
    setting(
      '--watch-progress-interval <duration>',
      'how often a quiet watch that asked for it hears the revision',
      parsePositiveDuration,
      `${defaults.watchProgressInterval / 1000}s`,
    ),
    toggle(
      '--await-restore',
      'in a new cluster, serve no client until `synod restore` has finished; harmless after that',
    ),
  ];
}

function sizeFrom(least: string): Parser<number> {
  return (text) => {
    const bytes = parseSize(text);
    if (bytes < parseSize(least)) throw new Error(`It must be at least ${least}.`);
    return bytes;
  };
}
