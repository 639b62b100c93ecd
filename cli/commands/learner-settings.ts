import type { Option } from 'commander';
import { MAX_REQUEST_BYTES, MAX_TXN_OPERATIONS } from '../../lib/public/limits.js';
import { DEFAULT_SETTINGS, NOT_AS_IN_ETCD } from '../../services/learner/settings.js';
import { type Parser, setting, toggle } from '../options.js';
import { count, parseDuration, parsePath, parsePositiveDuration, parseSize } from '../parse.js';

const MIB = 1024 * 1024;
/** Locks and elections take this many. */
const LEAST_TXN_OPERATIONS = 3;

/** The flags of `synod learner` that make up its `LearnerSettings`. */
export function learnerSettings(): Option[] {
  const defaults = DEFAULT_SETTINGS;
  const size = (flags: string, description: string, least: string, fallback: number): Option =>
    setting(`${flags} <size>`, description, sizeWithin(least), `${fallback / MIB}MiB`);
  const number = (flags: string, description: string, least: number, fallback: number): Option =>
    setting(`${flags} <count>`, description, count(least), String(fallback));
  return [
    size('--key-quota', 'room for keys, their history and leases; the same on all learners', '1KiB', defaults.keyQuota),
    size('--log-quota', 'room for named logs and registers; the same on all learners', '1KiB', defaults.logQuota),
    setting(
      '--request-limit <size>',
      "the largest request, which is etcd's --max-request-bytes; the same on all learners",
      sizeWithin('1KiB', `${MAX_REQUEST_BYTES / MIB}MiB`),
      `${defaults.requestLimit / 1024}KiB`,
    ),
    setting(
      '--max-txn-ops <count>',
      'the most operations in a transaction; the same on all learners',
      count(LEAST_TXN_OPERATIONS, MAX_TXN_OPERATIONS),
      String(defaults.maxTxnOps),
    ),
    setting(
      '--history-revisions <count>',
      'revisions that automatic compaction keeps; 0 for all; auto for 100000 unless clients compact',
      (text) => (text.toLowerCase() === 'auto' ? 'auto' : count(0)(text)),
      String(defaults.historyRevisions),
    ),
    size('--cache-size', "memory for keys' values; the rest are read from disk", '1MiB', defaults.cacheSize),
    number('--max-requests', 'calls and batches in flight; a connection gets up to half', 2, defaults.maxRequests),
    size('--max-in-flight-bytes', 'their total size; a connection gets up to half', '4MiB', defaults.maxRequestBytes),
    setting(
      '--max-request-bytes <size>',
      'another name for --max-in-flight-bytes; for the largest request, see --request-limit',
      sizeWithin('4MiB', undefined, ` ${NOT_AS_IN_ETCD}.`),
    ).conflicts('maxInFlightBytes'),
    number('--max-streams', 'open client streams; a connection gets up to half', 2, defaults.maxStreams),
    number(
      '--max-connections',
      'client connections; fewer if the limit on open files is low',
      1,
      defaults.maxConnections,
    ),
    number('--max-watchers', 'watches on keys; a connection gets up to half', 2, defaults.maxWatchers),
    setting(
      '--watch-progress-interval <duration>',
      'how often a quiet watch that asked for it hears the revision',
      parsePositiveDuration,
      `${defaults.watchProgressInterval / 1000}s`,
    ),
    setting(
      '--slow-request <duration>',
      '`synod slow` lists the latest requests that took this long',
      parsePositiveDuration,
      `${defaults.slowRequest}ms`,
    ),
    setting('--etcd-version <version>', "the version that etcd's clients are told", parseVersion, defaults.etcdVersion),
    setting(
      '--token-ttl <duration>',
      'how long a token lasts unused',
      parsePositiveDuration,
      `${defaults.tokenTtl / 1000}s`,
    ),
    setting(
      '--root-password-file <file>',
      'at the start, give root this password and turn authentication on',
      parsePath,
    ),
    setting(
      '--warm-up <duration>',
      'the longest that it practises on data of its own before it is ready; 0 for not at all',
      parseDuration,
      '5s',
    ),
    toggle(
      '--await-restore',
      'in a new cluster, serve no client until `synod restore` has finished; harmless after that',
    ),
  ];
}

function sizeWithin(least: string, most?: string, hint = ''): Parser<number> {
  return (text) => {
    const bytes = parseSize(text);
    if (bytes < parseSize(least)) throw new Error(`It must be at least ${least}.${hint}`);
    if (most !== undefined && bytes > parseSize(most)) throw new Error(`It must be at most ${most}.`);
    return bytes;
  };
}

function parseVersion(text: string): string {
  if (!/^(0|[1-9]\d{0,5})(\.(0|[1-9]\d{0,5})){2}$/.test(text)) throw new Error('Give three numbers, such as 3.7.0.');
  return text;
}
