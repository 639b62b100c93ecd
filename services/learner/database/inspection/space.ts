import { unitsFor, type Work } from '../../core/work.js';
import type { Applying } from '../commands/command.js';
import { Best, keysUnder } from './listing.js';

/** History is not in the order of the keys, so its groups are all in memory at once. */
const MAX_HISTORY_GROUPS = 100_000;

export interface Grouping {
  prefix: string;
  separator: string;
  depth: number;
  limit: number;
}

/** Bytes are counted as the quota counts them. */
export interface Usage {
  prefix: string;
  keys: number;
  liveBytes: number;
  historyBytes: number;
}

/** The groups of keys that take the most space, and the total. */
export function* measureKeys(reading: Applying, grouping: Grouping): Work<{ groups: Usage[]; total: Usage }> {
  const { contents, revision, pace } = reading;
  const total: Usage = { prefix: grouping.prefix, keys: 0, liveBytes: 0, historyBytes: 0 };
  const history = yield* measureHistory(reading, grouping, total);
  const largest = new Best<Usage>(grouping.limit, ({ liveBytes, historyBytes }) => liveBytes + historyBytes);
  let group: Usage | undefined;
  for (const version of contents.keys.index.scan(keysUnder(grouping.prefix), revision)) {
    if (version !== undefined) {
      const prefix = groupOf(version.key, grouping);
      if (prefix !== group?.prefix) {
        if (group !== undefined) largest.offer(group);
        group = { prefix, keys: 0, liveBytes: 0, historyBytes: history.get(prefix) ?? 0 };
        history.delete(prefix);
      }
      for (const usage of [group, total]) {
        usage.keys++;
        usage.liveBytes += version.cost;
      }
    }
    if (pace.spend(unitsFor(version?.key.length ?? 0))) yield;
  }
  if (group !== undefined) largest.offer(group);
  for (const [prefix, historyBytes] of history) {
    largest.offer({ prefix, keys: 0, liveBytes: 0, historyBytes });
    if (pace.spend(1)) yield;
  }
  return { groups: largest.result(), total };
}

/** What compacting up to now would free, by group. */
function* measureHistory({ contents, pace }: Applying, grouping: Grouping, total: Usage): Work<Map<string, number>> {
  const { history } = contents.keys;
  const groups = new Map<string, number>();
  for (let position = history.positionOf(history.compacted + 1), { end } = history; position < end; position++) {
    const { key, older, deleted, cost } = history.at(position);
    const bytes = (older?.deleted === false ? older.cost : 0) + (deleted ? cost : 0);
    if (bytes > 0 && key.startsWith(grouping.prefix)) {
      const prefix = groupOf(key, grouping);
      const before = groups.get(prefix);
      if (before !== undefined || groups.size < MAX_HISTORY_GROUPS) groups.set(prefix, (before ?? 0) + bytes);
      total.historyBytes += bytes;
    }
    if (pace.spend(unitsFor(key.length))) yield;
  }
  return groups;
}

function groupOf(key: string, { prefix, separator, depth }: Grouping): string {
  // Or all of Kubernetes' keys would be the one group "/".
  let end = prefix.length + (key.startsWith(separator, prefix.length) ? separator.length : 0);
  for (let level = 0; level < depth; level++) {
    const at = key.indexOf(separator, end);
    if (at < 0) return key;
    end = at + separator.length;
  }
  return key.slice(0, end);
}
