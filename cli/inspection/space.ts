import type { Client } from '../../client/client.js';
import { hasCode } from '../../client/errors.js';
import type { KeyUsage } from '../../client/inspection.js';
import type { ClientFlags } from '../connect.js';
import { formatBytes, formatTable, note, print } from '../output.js';
import { cell, printListing } from './format.js';

export type SpaceFlags = ClientFlags & { limit: number; depth: number; separator?: string; stale?: boolean };

interface LogUsage {
  name: string;
  entries: number;
  sizeBytes: number;
}

export async function showSpace(client: Client, prefix: string, flags: SpaceFlags): Promise<void> {
  const { limit, depth, separator, stale } = flags;
  const keys = await client.inspect.space(prefix, { limit, depth, separator, stale });
  const allLogs = await logsBySize(client, prefix, stale);
  const logs = allLogs.slice(0, limit);
  const logTotal = { logs: allLogs.length, entries: sum(allLogs, 'entries'), sizeBytes: sum(allLogs, 'sizeBytes') };
  const { keyBytes, keyQuotaBytes, logBytes, logQuotaBytes, diskBytes } = (await client.status()).storage;
  if (flags.json) {
    const storage = { keyBytes, keyQuotaBytes, logBytes, logQuotaBytes, diskBytes };
    printListing({ keys: keys.groups, keyTotal: keys.total, logs, logTotal, storage });
    return;
  }
  const keyRow = (name: string, { keys, liveBytes, historyBytes }: KeyUsage): (string | number)[] => [
    name,
    keys,
    ...[liveBytes + historyBytes, liveBytes, historyBytes].map(formatBytes),
  ];
  const keyRows = [...keys.groups.map((each) => keyRow(cell(each.prefix), each)), keyRow('(all)', keys.total)];
  const logRows = [...logs, { ...logTotal, name: '(all)' }].map((each) => [
    cell(each.name),
    each.entries,
    formatBytes(each.sizeBytes),
  ]);
  const quotas = [
    ['Keys and leases', `${formatBytes(keyBytes)} of ${formatBytes(keyQuotaBytes)}`],
    ['Logs and registers', `${formatBytes(logBytes)} of ${formatBytes(logQuotaBytes)}`],
    ["This learner's file", formatBytes(diskBytes)],
  ];
  const tables = [
    [['PREFIX', 'KEYS', 'SIZE', 'LIVE', 'HISTORY'], ...keyRows],
    ...(logs.length > 0 ? [[['LOG', 'ENTRIES', 'SIZE'], ...logRows]] : []),
    quotas,
  ];
  print(tables.map((rows) => formatTable(rows)).join('\n\n'));
}

async function logsBySize(client: Client, prefix: string, stale: boolean | undefined): Promise<LogUsage[]> {
  const logs: LogUsage[] = [];
  try {
    for await (const { name, firstOffset, nextOffset, sizeBytes } of client.logs(prefix, { stale })) {
      logs.push({ name, entries: nextOffset - firstOffset, sizeBytes });
    }
  } catch (error) {
    if (!hasCode(error, 'denied')) throw error;
    note('Logs are left out, since this user may not read all that have the prefix.');
  }
  return logs.sort((a, b) => b.sizeBytes - a.sizeBytes);
}

function sum(logs: LogUsage[], field: 'entries' | 'sizeBytes'): number {
  return logs.reduce((total, log) => total + log[field], 0);
}
