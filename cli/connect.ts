import type { Command } from 'commander';
import type { Client } from '../client/client.js';
import { type ErrorCode, SynodError } from '../client/errors.js';
import type { ClientOptions } from '../client/options.js';
import { CommandError, EXIT, type ExitCode } from './exit.js';
import { jsonOption, setting } from './options.js';
import { note, printable } from './output.js';
import { parseEndpointList, parsePath, parsePositiveDuration, parseText } from './parse.js';
import { defineCommand } from './program.js';
import { DEFAULT_ENDPOINT, likelyMistakes, type ReachFlags, tlsOf, unreadVariables } from './reaching.js';

/** The flags of every command that talks to a cluster. */
export interface ClientFlags extends ReachFlags {
  timeout: number;
  json?: boolean;
  passwordFile?: string;
  /** Filled in before the command runs. */
  password?: string;
}

export const DENIED_ADVICE = 'Check --user and its password. `synod user get NAME` shows the roles that a user holds.';
const ADVICE: Partial<Record<ErrorCode, string>> = {
  timeout: 'See what is down with `synod status`, or wait longer with --timeout.',
  interrupted: 'See what is down with `synod status`.',
  overloaded: 'Try again when the load has eased.',
  'no-space':
    '`synod space` shows what takes the room. Make room with `synod log trim`, or `synod del` and `synod compact`. `synod status` shows the quotas.',
  compacted: '`synod status` shows which revisions are kept.',
  trimmed: '`synod log list` shows which offsets are kept.',
  denied: DENIED_ADVICE,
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
    .addOption(
      setting('--endpoints <list>', 'learners, separated by commas or spaces', parseEndpointList, DEFAULT_ENDPOINT),
    )
    .addOption(setting('--timeout <duration>', 'deadline of each request', parsePositiveDuration, defaultTimeout))
    .addOption(setting('--tls-ca <file>', "authority that signs the learners' certificates", parsePath))
    .addOption(setting('--tls-cert <file>', "this client's certificate", parsePath))
    .addOption(setting('--tls-key <file>', "this client's key", parsePath))
    .addOption(setting('--tls-server-name <name>', "name to expect in the learners' certificates", parseText))
    .addOption(setting('--user <name>', 'log in as this user, with SYNOD_PASSWORD or a prompt', parseText))
    .addOption(setting('--password-file <file>', "holds that user's password", parsePath))
    .addOption(jsonOption())
    .hook('preAction', fillInPassword)
    .optionsGroup('Options:');
}

async function fillInPassword(command: Command): Promise<void> {
  const { user, passwordFile: file } = command.opts<ClientFlags>();
  if (user === undefined) {
    if (file !== undefined) throw new CommandError('--password-file needs --user', EXIT.usage);
    return;
  }
  // As etcdctl's users write it. The prompt would show the password.
  if (user.includes(':') && file === undefined && !process.env.SYNOD_PASSWORD) {
    throw new CommandError(
      '--user takes only a name: give the password by --password-file or SYNOD_PASSWORD',
      EXIT.usage,
    );
  }
  const source = { file, flag: '--password-file', variable: 'SYNOD_PASSWORD', prompt: `Password of ${user}` };
  command.setOptionValue('password', await (await import('./passwords.js')).readPassword(source));
}

export function clientOptionsOf(flags: ClientFlags): ClientOptions {
  const { endpoints, timeout: timeoutMs, user, password } = flags;
  return { endpoints, timeoutMs, tls: tlsOf(flags), user, password };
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
    throw error instanceof SynodError ? new CommandError(explain(error, flags), exitCodeOf(error)) : error;
  } finally {
    client?.close();
  }
  // A dial to a host that drops packets would hold the process for minutes. The timer itself holds nothing.
  process.stdout.write('', () => setTimeout(() => process.exit(), 200).unref());
}

/** For commands that wait out an outage: says what is wrong, each reason at most every ten seconds. */
export function notingRetries(flags: ClientFlags): ClientOptions {
  const noted = new Set<string>();
  return {
    onRetry(endpoint, reason) {
      const line = printable(`Trying again: ${endpoint}: ${reason}`);
      if (noted.has(line)) return;
      for (const each of [line, ...likelyMistakes(flags, reason)]) note(printable(each));
      noted.add(line);
      setTimeout(() => noted.delete(line), 10_000).unref();
    },
  };
}

function explain({ code, message, outcome }: SynodError, flags: ClientFlags): string {
  const reachedNone = code === 'timeout' && message.split('; ').every((reason) => UNREACHABLE.test(reason));
  const mistakes = reachedNone ? likelyMistakes(flags, message) : [];
  const advice = reachedNone
    ? 'Check --endpoints and the --tls flags, or start a local cluster with `synod dev`.'
    : ADVICE[code];
  const doubt = outcome === 'unknown' ? 'The write may or may not have happened: read before repeating it.' : undefined;
  const unread = code === 'denied' ? unreadVariables(flags) : undefined;
  return [message, doubt, ...(mistakes.length > 0 ? mistakes : [advice]), unread]
    .filter((line) => line !== undefined)
    .join('\n');
}

function exitCodeOf({ code, outcome }: SynodError): ExitCode {
  if (outcome === 'unknown') return EXIT.unknown;
  if (code === 'invalid') return EXIT.usage;
  return code === 'conflict' ? EXIT.no : EXIT.failed;
}
