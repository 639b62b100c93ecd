import type { Command } from 'commander';
import type { Log, LogEntry, LogInfo } from '../../client/log.js';
import { type ClientFlags, clientCommand, notingRetries, withClient } from '../connect.js';
import { bytesOf, type EncodingFlags, encodingOption, oneLine, tableCell } from '../encoding.js';
import { CommandError, EXIT } from '../exit.js';
import { argument, flag } from '../options.js';
import { formatBytes, formatDuration, formatTable, note, Progress, print, printJson } from '../output.js';
import { count, parseLongDuration, parseSize } from '../parse.js';
import { defineCommand } from '../program.js';
import { linesOf, valueOrInput } from '../standard-input.js';
import { jsonField, type Listing, printAll, printEach, take } from '../values.js';

type AppendFlags = ClientFlags & EncodingFlags & { lines?: boolean; expectedOffset?: number };
type ReadFlags = ClientFlags & EncodingFlags & { from?: number; to?: number; limit?: number; stale?: boolean };
type TailFlags = ClientFlags & EncodingFlags & { from?: number; last: number; limit?: number };
type RetentionFlags = ClientFlags & { maxEntries?: number; maxSize?: number; maxAge?: number };

const ENTRIES: Listing<LogEntry> = {
  line: ({ offset, value }, encoding) => `${offset}\t${oneLine(value, encoding)}`,
  json: ({ offset, value }) => ({ offset, ...jsonField('value', value) }),
};

export function registerLog(program: Command): void {
  const group = defineCommand(program, 'log', 'append to, read, follow and trim named logs', [
    'synod log append events started',
    'synod log tail events',
  ]);

  clientCommand(group, 'append <log> [values...]', 'append values, or standard input, and print the first offset', [
    'synod log append events started',
    'synod log append events --expected-offset 1 second third',
    'cat access.log | synod log append requests --lines',
  ])
    .option('--lines', 'make each line of standard input an entry, without its LF or CRLF and any byte-order mark')
    .addOption(flag('--expected-offset <offset>', 'exit 1 unless the first value gets this offset', count(0)))
    .addOption(encodingOption('values'))
    .action(async (name: string, given: string[], flags: AppendFlags) => {
      if (flags.lines && given.length > 0) throw new CommandError('give values or --lines, not both', EXIT.usage);
      const values = given.map((value) => bytesOf(value, flags.encoding));
      if (!flags.lines && values.length === 0) values.push(await valueOrInput(undefined, flags.encoding));
      const groups = flags.lines ? linesOf(process.stdin, flags.encoding) : [values];
      await withClient(flags, (client) => append(client.log(name), groups, flags));
    });

  clientCommand(group, 'read <log>', 'print offsets and values', ['synod log read events --from 10 --limit 5'])
    .addOption(flag('--from <offset>', 'start here instead of at the oldest entry', count(0)))
    .addOption(flag('--to <offset>', 'stop before this offset', count(0)))
    .addOption(flag('--limit <count>', 'print at most this many', count(1)))
    .option('--stale', "answer from one learner's state, without a quorum")
    .addOption(encodingOption('values'))
    .action((name: string, flags: ReadFlags) =>
      withClient(flags, async (client) => {
        const { from, to, limit, stale } = flags;
        await printAll(client.log(name).entries({ from, to, limit, stale }), ENTRIES, flags);
      }),
    );

  clientCommand(group, 'tail <log>', 'print the last entries and then each new one, until interrupted', [
    'synod log tail events',
    'synod log tail events --from 0 --json',
  ])
    .addOption(flag('--from <offset>', 'start at this offset', count(0)).conflicts('last'))
    .addOption(flag('--last <count>', 'start this many entries before the end', count(0), '10'))
    .addOption(flag('--limit <count>', 'exit after this many entries', count(1)))
    .addOption(encodingOption('values'))
    .action((name: string, flags: TailFlags) =>
      withClient(
        flags,
        async (client) => {
          const log = client.log(name);
          const from = flags.from ?? startOfLast(await log.info(), flags.last);
          await printEach(take(log.tail({ from }), flags.limit), ENTRIES, flags);
        },
        notingRetries(flags),
      ),
    );

  clientCommand(group, 'trim <log>', 'drop the entries before an offset', ['synod log trim events 1000'])
    .argument('<offset>', 'the oldest entry to keep', argument(count(0)))
    .action((name: string, offset: number, flags: ClientFlags) =>
      withClient(flags, async (client) => printInfo(await client.log(name).trim(offset), flags)),
    );

  clientCommand(group, 'retention <log>', 'show or set the limits past which old entries are trimmed', [
    'synod log retention events --max-entries 100000 --max-size 64MiB',
    'synod log retention audit --max-age 30d',
  ])
    .addOption(flag('--max-entries <count>', '0 for no limit', count(0)))
    .addOption(flag('--max-size <size>', '0 for no limit', parseSize))
    .addOption(flag('--max-age <duration>', '0 for no limit; ages count from when a limit is first set', parseAge))
    .action((name: string, flags: RetentionFlags) =>
      withClient(flags, async (client) => {
        const log = client.log(name);
        const info = await log.info();
        const { maxEntries = info.retention.maxEntries, maxSize: maxBytes = info.retention.maxBytes } = flags;
        const { maxAge: maxAgeSeconds = info.retention.maxAgeSeconds } = flags;
        const changes = (flags.maxEntries ?? flags.maxSize ?? flags.maxAge) !== undefined;
        printInfo(changes ? await log.setRetention({ maxEntries, maxBytes, maxAgeSeconds }) : info, flags);
        if (flags.maxAge && info.retention.maxAgeSeconds === 0 && info.sizeBytes > 0) {
          note('The entries that are there count as new from now. `synod log trim` drops them sooner.');
        }
      }),
    );

  clientCommand(group, 'list [prefix]', 'list the logs with their offsets and sizes', ['synod log list']).action(
    (prefix: string | undefined, flags: ClientFlags) =>
      withClient(flags, async (client) => {
        const logs: LogInfo[] = [];
        for await (const info of client.logs(prefix)) logs.push(info);
        if (flags.json) printJson(logs);
        else print(tableOf(logs));
      }),
  );

  clientCommand(group, 'delete <log>', 'drop a whole log; exit 1 if there is none', ['synod log delete events']).action(
    (name: string, flags: ClientFlags) =>
      withClient(flags, async (client) => {
        const deleted = await client.log(name).delete();
        if (flags.json) printJson({ deleted });
        else if (deleted) print('OK');
        if (!deleted) throw new CommandError(`there is no log ${JSON.stringify(name)}`, EXIT.no);
      }),
  );
}

/** One group at a time, so that what a failure leaves in the log is a prefix of the input. */
async function append(log: Log, groups: AsyncIterable<Buffer[]> | Buffer[][], flags: AppendFlags): Promise<void> {
  const progress = new Progress();
  let offset: number | undefined;
  let appended = 0;
  try {
    for await (const values of groups) {
      const expectedOffset = flags.expectedOffset === undefined ? undefined : flags.expectedOffset + appended;
      const first = await log.appendAll(values, { expectedOffset });
      offset ??= first;
      appended += values.length;
      if (flags.lines) progress.update(`${appended} lines appended`);
    }
  } catch (error) {
    progress.done();
    if (appended > 0) note(`The first ${appended} lines were appended.`);
    throw error;
  }
  progress.done();
  if (flags.json) printJson({ offset: offset ?? null, count: appended });
  else if (offset !== undefined) print(String(offset));
}

/** In seconds. */
function parseAge(text: string): number {
  const seconds = parseLongDuration(text) / 1000;
  if (!Number.isInteger(seconds)) throw new Error('It must be whole seconds.');
  return seconds;
}

function startOfLast({ firstOffset, nextOffset }: LogInfo, entries: number): number {
  return Math.max(firstOffset, nextOffset - entries);
}

function printInfo(info: LogInfo, { json }: ClientFlags): void {
  if (json) printJson(info);
  else print(tableOf([info]));
}

function tableOf(logs: LogInfo[]): string {
  const rows = logs.map(
    ({ name, firstOffset, nextOffset, sizeBytes, retention: { maxEntries, maxBytes, maxAgeSeconds } }) => [
      tableCell(name),
      firstOffset,
      nextOffset,
      formatBytes(sizeBytes),
      maxEntries || '-',
      maxBytes ? formatBytes(maxBytes) : '-',
      maxAgeSeconds ? formatDuration(maxAgeSeconds * 1000) : '-',
    ],
  );
  return formatTable([['LOG', 'FIRST', 'NEXT', 'SIZE', 'MAX ENTRIES', 'MAX SIZE', 'MAX AGE'], ...rows]);
}
