import type { Option } from 'commander';
import { MIN_LEASE_TTL_SECONDS } from '../lib/public/limits.js';
import { flag } from './options.js';
import { parseLongDuration } from './parse.js';
import { warn } from './warnings.js';

/** `--ttl`, in the whole seconds that a lease takes. */
export function ttlOption(description: string, fallback?: string): Option {
  const rule = `whole seconds, at least ${MIN_LEASE_TTL_SECONDS}`;
  const parse = (text: string): number => {
    const askedMs = parseLongDuration(text);
    if (askedMs === 0) throw new Error('The duration must be more than 0.');
    const seconds = Math.max(MIN_LEASE_TTL_SECONDS, Math.ceil(askedMs / 1000));
    if (seconds * 1000 !== askedMs) warn(`--ttl ${text} is rounded up to ${seconds}s, since a lease lasts ${rule}.`);
    return seconds;
  };
  return flag('--ttl <duration>', `${description}; ${rule}`, parse, fallback);
}
