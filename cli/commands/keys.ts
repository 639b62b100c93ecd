import { type Command, Option } from 'commander';
import type { Keys } from '../../client/bytes.js';
import type { Client } from '../../client/client.js';
import { hasCode } from '../../client/errors.js';
import type { KeyValue } from '../../client/kv.js';
import type { WatchEvent } from '../../client/watch/event.js';
import { type ClientFlags, clientCommand, notingRetries, withClient } from '../connect.js';
import { bytesOf, type EncodingFlags, encodingOption, oneLine, quoted } from '../encoding.js';
import { CommandError, EXIT } from '../exit.js';
import { ttlOption } from '../lease-time.js';
import { argument, flag } from '../options.js';
import { note, print, printJson } from '../output.js';
import { count, parseExact } from '../parse.js';
import { valueOrInput } from '../standard-input.js';
import { jsonField, type Listing, printAll, printEach, printValue, take } from '../values.js';
import { warn } from '../warnings.js';

interface RangeFlags extends ClientFlags, EncodingFlags {
  prefix?: boolean;
  to?: string;
}
type PutFlags = ClientFlags & EncodingFlags & { ttl?: number; ifAbsent?: boolean; ifRevision?: number };
type GetFlags = RangeFlags & {
  revision?: number;
  limit?: number;
  keysOnly?: boolean;
  count?: boolean;
  stale?: boolean;
};
type WatchFlags = RangeFlags & { fromRevision?: number; limit?: number };

const ENTRIES: Listing<KeyValue> = {
  line: ({ key, value }, encoding) => `${oneLine(key, encoding)}\t${oneLine(value, encoding)}`,
  json: (entry) => ({ ...jsonField('key', entry.key), ...jsonField('value', entry.value), ...metadataOf(entry) }),
};
const KEYS: Listing<KeyValue> = {
  line: ({ key }, encoding) => oneLine(key, encoding),
  json: (entry) => ({ ...jsonField('key', entry.key), ...metadataOf(entry) }),
};
const EVENTS: Listing<WatchEvent> = {
  line: ({ type, entry }, encoding) =>
    `${type.toUpperCase()}\t${(type === 'put' ? ENTRIES : KEYS).line(entry, encoding)}`,
  json: ({ type, revision, key, value }) => ({
    type,
    revision,
    ...jsonField('key', key),
    ...(type === 'put' && jsonField('value', value)),
  }),
};

export function registerKeys(program: Command): void {
  clientCommand(program, 'put <key> [value]', 'set a key to a value, or to standard input', [
    'synod put greeting hello',
    'synod put logo < logo.png',
    'synod put --if-absent --ttl 30s owner alice',
    'synod put --encoding hex 00ff cafe',
  ])
    .addOption(ttlOption('delete the key after this long'))
    .addOption(new Option('--if-absent', 'exit 1 if the key exists').conflicts('ifRevision'))
    .addOption(flag('--if-revision <revision>', "exit 1 unless this is the key's modRevision", count(0)))
    .addOption(encodingOption())
    .action(async (name: string, given: string | undefined, flags: PutFlags) => {
      const key = bytesOf(name, flags.encoding);
      const value = await valueOrInput(given, flags.encoding);
      await withClient(flags, (client) => put(client, key, value, flags));
    });

  withRange(
    clientCommand(program, 'get <key>', "print a key's value, or list a range of keys; exit 1 if there is none", [
      'synod get greeting',
      'synod get --prefix users/ --keys-only',
    ]),
  )
    .addOption(flag('--revision <revision>', 'read the store as it was then', count(1)))
    .addOption(flag('--limit <count>', 'list at most this many', count(1)))
    .option('--keys-only', 'leave the values out')
    .option('--count', 'print only the number of keys')
    .option('--stale', "answer from one learner's state, without a quorum")
    .action((key: string, flags: GetFlags) => withClient(flags, (client) => get(client, key, flags)));

  withRange(
    clientCommand(program, 'del <key>', 'delete a key or a range, and print how many keys went', [
      'synod del greeting',
      'synod del --prefix users/',
    ]),
  ).action((key: string, flags: RangeFlags) =>
    withClient(flags, async (client) => {
      // An unset shell variable must not delete everything.
      if (bytesOf(key, flags.encoding).length === 0)
        throw new CommandError('the key is empty: name the key or the prefix to delete', EXIT.usage);
      const { deleted, revision } = await client.delete(keysOf(key, flags));
      if (flags.json) printJson({ deleted, revision });
      else print(String(deleted));
    }),
  );

  withRange(
    clientCommand(program, 'watch <key>', 'print each change to a key or a range, until interrupted', [
      'synod watch greeting',
      'synod watch --prefix users/ --from-revision 1 --json',
    ]),
  )
    .addOption(flag('--from-revision <revision>', 'start with the changes of this revision', count(1)))
    .addOption(flag('--limit <count>', 'exit after this many changes', count(1)))
    .action((key: string, flags: WatchFlags) =>
      withClient(
        flags,
        async (client) => {
          const watch = client.watch(keysOf(key, flags), { fromRevision: flags.fromRevision });
          note(`Watching from revision ${await watch.started}.`);
          await printEach(take(watch, flags.limit), EVENTS, flags);
        },
        notingRetries(flags),
      ),
    );

  clientCommand(program, 'compact', "forget the keys' history before a revision", [
    'synod compact',
    'synod compact 1000',
  ])
    .argument('[revision]', 'the default is the present one', argument(count(1)))
    .action((given: number | undefined, flags: ClientFlags) =>
      withClient(flags, async (client) => {
        const revision = given ?? (await client.range('\0', { countOnly: true })).revision;
        await client.compact(revision).catch((error: unknown) => {
          // What was asked for is already so.
          if (!hasCode(error, 'compacted')) throw error;
        });
        if (flags.json) printJson({ revision });
        else print(`The history before revision ${revision} is gone.`);
      }),
    );
}

async function put(client: Client, key: Buffer, value: Buffer, flags: PutFlags): Promise<void> {
  const lease = flags.ttl === undefined ? undefined : await client.lease(flags.ttl, { keepAlive: false });
  const modRevision = flags.ifAbsent ? 0 : flags.ifRevision;
  const { revision, succeeded } =
    modRevision === undefined
      ? { ...(await client.put(key, value, { lease })), succeeded: true }
      : await client.txn({ when: [{ key, modRevision }], success: [{ put: key, value, lease }] });
  if (flags.json) printJson({ succeeded, revision });
  else if (succeeded) print('OK');
  if (succeeded) return;
  const why = modRevision === 0 ? 'exists' : `is not at revision ${modRevision}`;
  throw new CommandError(`the key ${quoted(key, flags.encoding)} ${why}, so nothing was written`, EXIT.no);
}

async function get(client: Client, key: string, flags: GetFlags): Promise<void> {
  const { json, revision, stale, keysOnly, limit, encoding } = flags;
  const keys = keysOf(key, flags);
  if (flags.count) {
    if (limit !== undefined) warn('--limit has no effect with --count, which counts every key.');
    const result = await client.range(keys, { revision, stale, countOnly: true });
    if (json) printJson({ count: result.count, revision: result.revision });
    else print(String(result.count));
  } else if (!Buffer.isBuffer(keys) || keysOnly) {
    const entries = client.scan(keys, { revision, stale, keysOnly, pageSize: Math.min(limit ?? 1000, 1000) });
    const listed = await printAll(take(entries, limit), keysOnly ? KEYS : ENTRIES, flags);
    if (listed === 0) throw new CommandError('no key matches', EXIT.no);
  } else {
    const entry = await client.get(keys, { revision, stale });
    if (json) printJson(entry === undefined ? null : ENTRIES.json(entry));
    else if (entry !== undefined) printValue(entry.value, encoding);
    if (entry === undefined) throw new CommandError(`there is no key ${quoted(keys, encoding)}`, EXIT.no);
  }
}

function withRange(command: Command): Command {
  return command
    .addOption(new Option('--prefix', 'every key that begins with <key>').conflicts('to'))
    .addOption(flag('--to <end>', 'every key from <key> up to but not including this', parseExact))
    .addOption(encodingOption());
}

function keysOf(given: string, { prefix, to: end, encoding }: RangeFlags): Keys {
  const key = bytesOf(given, encoding);
  if (end === undefined) return prefix ? { prefix: key } : key;
  const to = bytesOf(end, encoding);
  if (to.compare(key) <= 0) warn(`--to ${quoted(to, encoding)} does not sort after the key, so the range is empty.`);
  return { from: key, to };
}

function metadataOf({ createRevision, modRevision, version, lease }: KeyValue): object {
  return { createRevision, modRevision, version, lease: lease === 0n ? undefined : lease.toString(16) };
}
