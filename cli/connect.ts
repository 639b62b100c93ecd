import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import type { Client } from '../client/client.js';
import { type ErrorCode, SynodError } from '../client/errors.js';
import type { ClientOptions } from '../client/options.js';
import { messageOf } from '../lib/runtime/rpc-error.js';
import { CommandError, EXIT, type ExitCode } from './exit.js';
import { jsonOption, setting } from './options.js';
import { note, printable } from './output.js';
import { parseEndpointList, parsePositiveDuration, parseText } from './parse.js';
import { defineCommand } from './program.js';

/** The flags of every command that talks to a cluster. */
export interface ClientFlags {
  endpoints: string[];
  timeout: number;
  json?: boolean;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
  tlsServerName?: string;
}

const ADVICE: Partial<Record<ErrorCode, string>> = {
  timeout: 'See what is down with `synod status`, or wait longer with --timeout.',
  overloaded: 'Try again when the load has eased.',
  'no-space': 'Make room with `synod log trim`, or `synod del` and `synod compact`. `synod status` shows the quotas.',
  compacted: '`synod status` shows which revisions are kept.',
  trimmed: '`synod log list` shows which offsets are kept.',
  corrupt: '`synod status` shows the alarm.',
};
const UNREACHABLE = /^(timed out at )?\S+: (connection refused|cannot connect|Name resolution failed|no answer)/;

/** Like `defineCommand`, with the flags of `ClientFlags`. */
export function clientCommand(
  parent: Command,
  usage: string,
  description: string,
  examples: string[],
  defaultTimeout = '5s',
): Command {
  return defineCommand(parent, usage, description, examples)
    .optionsGroup('Connection and output:')
    .addOption(setting('--endpoints <list>', 'learners, separated by commas', parseEndpointList, '127.0.0.1:2379'))
    .addOption(setting('--timeout <duration>', 'deadline of each request', parsePositiveDuration, defaultTimeout))
    .addOption(setting('--tls-ca <file>', "authority that signs the learners' certificates", parseText))
    .addOption(setting('--tls-cert <file>', "this client's certificate", parseText))
    .addOption(setting('--tls-key <file>', "this client's key", parseText))
    .addOption(setting('--tls-server-name <name>', "name to expect in the learners' certificates", parseText))
    .addOption(jsonOption())
    .optionsGroup('Options:');
}

export function clientOptionsOf(flags: ClientFlags): ClientOptions {
  const tls = {
    ca: readPem('--tls-ca', flags.tlsCa),
    cert: readPem('--tls-cert', flags.tlsCert),
    key: readPem('--tls-key', flags.tlsKey),
    serverName: flags.tlsServerName,
  };
  const wantsTls = Object.values(tls).some((part) => part !== undefined);
  return { endpoints: flags.endpoints, timeoutMs: flags.timeout, tls: wantsTls ? tls : undefined };
}

/** Runs `work`, the last thing that a command does, with a client. It gives the library's errors an exit code and advice. */
export async function withClient(
  flags: ClientFlags,
  work: (client: Client) => Promise<void>,
  more: ClientOptions = {},
): Promise<void> {
  const { Client } = await import('../client/client.js');
  let client: Client | undefined;
  try {
    client = new Client({ ...clientOptionsOf(flags), ...more });
    await work(client);
  } catch (error) {
    throw error instanceof SynodError ? new CommandError(explain(error), exitCodeOf(error)) : error;
  } finally {
    client?.close();
  }
  // A dial to a host that drops packets would hold the process for minutes. The timer itself holds nothing.
  process.stdout.write('', () => setTimeout(() => process.exit(), 200).unref());
}

/** For commands that wait out an outage: says what is wrong, each reason at most every ten seconds. */
export function notingRetries(): ClientOptions {
  const noted = new Set<string>();
  return {
    onRetry(endpoint, reason) {
      const line = printable(`Trying again: ${endpoint}: ${reason}`);
      if (noted.has(line)) return;
      note(line);
      noted.add(line);
      setTimeout(() => noted.delete(line), 10_000).unref();
    },
  };
}

function explain({ code, message, outcome }: SynodError): string {
  const reachedNone = code === 'timeout' && message.split('; ').every((reason) => UNREACHABLE.test(reason));
  const advice = reachedNone
    ? 'Check --endpoints and the --tls flags, or start a local cluster with `synod dev`.'
    : ADVICE[code];
  const doubt = outcome === 'unknown' ? 'The write may or may not have happened: read before repeating it.' : undefined;
  return [message, doubt, advice].filter((line) => line !== undefined).join('\n');
}

function exitCodeOf({ code, outcome }: SynodError): ExitCode {
  if (outcome === 'unknown') return EXIT.unknown;
  if (code === 'invalid') return EXIT.usage;
  return code === 'conflict' ? EXIT.no : EXIT.failed;
}

function readPem(flag: string, path: string | undefined): Buffer | undefined {
  try {
    return path === undefined ? undefined : readFileSync(path);
  } catch (error) {
    throw new CommandError(`cannot read ${flag}: ${messageOf(error)}`, EXIT.usage);
  }
}
