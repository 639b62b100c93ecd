import type { Command } from 'commander';
import { MAX_PROCESSES_PER_ROLE } from '../../lib/cluster/ports.js';
import { itemsOf } from '../../lib/runtime/endpoint.js';
import { ACTIONS, SCOPES } from '../../tools/chaos/faults.js';
import { clientCommand } from '../connect.js';
import { CommandError, EXIT } from '../exit.js';
import { flag, type Parser, setting } from '../options.js';
import { count, oneOf, parseMode, parsePath, parsePositiveDuration } from '../parse.js';
import { warn } from '../warnings.js';
import { type ChaosFlags, DEFAULT_REPORT } from './chaos-flags.js';

/** The deadline of the chaos Job must be longer. */
const MAX_DURATION_MS = 2 * 3_600_000;
const MIN_CALL_PAUSE_MS = 20;
/** The whole history is kept in memory. So many pauses, which are 30m of the shortest, make about a million calls. */
const MAX_PAUSES = 90_000;

/** Given with the other target, these would be ignored, and the user would believe something else was tested. */
const FLAGS_OF_TARGET = {
  local: ['nodes', 'acceptors', 'proposers', 'learners', 'mode'],
  kubernetes: ['namespace', 'api-server', 'endpoints', 'tls-ca', 'tls-cert', 'tls-key', 'tls-server-name'],
};

export function registerChaos(program: Command): void {
  const processes = count(1, MAX_PROCESSES_PER_ROLE);
  const examples = [
    'synod chaos',
    'synod chaos --seed 7 --duration 5m --acceptors 5 --faults kill,wipe --history run.json',
    'synod chaos --target kubernetes --namespace synod --endpoints synod:2379',
    'synod chaos --check run.json',
  ];
  const faults = `any of ${ACTIONS.join(', ')} (default: locally all, in Kubernetes stop, kill and roll)`;
  clientCommand(program, 'chaos', 'inject faults under load, and check that nothing was lost', examples, '30s')
    .addOption(
      flag('--target <target>', 'local, a cluster of its own, or kubernetes', oneOf(['local', 'kubernetes']), 'local'),
    )
    .addOption(setting('--seed <number>', 'fixes the order of the faults (default: random)', count(0, 2 ** 32 - 1)))
    .addOption(
      setting(
        '--duration <duration>',
        'no fault begins after this; at most 30m, or 2h with a longer --call-pause',
        parseRunDuration,
        '1m',
      ),
    )
    .addOption(setting('--fault-count <count>', 'end sooner, after this many faults', count(1)))
    .addOption(setting('--interval <duration>', 'calm between a recovery and the next fault', parseRunDuration, '2s'))
    .addOption(setting('--recovery-timeout <duration>', 'how long a recovery may take', parseRunDuration, '3m'))
    .addOption(
      setting('--call-pause <duration>', "between a client's calls; longer is lighter", parseCallPause, '20ms'),
    )
    .addOption(setting('--faults <list>', faults, listOf(ACTIONS)))
    .addOption(setting('--scopes <list>', 'whom a fault hits', listOf(SCOPES), SCOPES.join(',')))
    .addOption(
      setting(
        '--report <file>',
        `where to write the HTML report (default: ${DEFAULT_REPORT}, or FILE.html if --check FILE would replace another report)`,
        parsePath,
      ),
    )
    .addOption(setting('--history <file>', 'where to save every call, for --check', parsePath))
    .addOption(flag('--check <file>', 'run nothing, and check this saved history', parsePath))
    .optionsGroup('The local target:')
    .addOption(flag('--acceptors <count>', 'number of acceptors', processes, '3'))
    .addOption(flag('--proposers <count>', 'number of proposers', processes, '2'))
    .addOption(flag('--learners <count>', 'number of learners', processes, '2'))
    .addOption(
      flag('--nodes <count>', 'run this many nodes instead, each with all three roles', processes).conflicts([
        'acceptors',
        'proposers',
        'learners',
      ]),
    )
    .addOption(flag('--mode <mode>', 'classic, fast or auto, which is the default', parseMode))
    .optionsGroup('The Kubernetes target, which also takes --endpoints:')
    .addOption(setting('--namespace <name>', 'whose Synod pods to delete; there is no default', parseNamespace))
    .addOption(setting('--api-server <url>', 'of `kubectl proxy`, when not run in a pod', parseApiServer))
    .action(async (flags: ChaosFlags, command: Command) => {
      refuseFlagsOfOtherTarget(command, flags.target === 'local' ? 'kubernetes' : 'local');
      if (flags.check !== undefined) warnOfFlagsOfRun(command);
      else refuseLongHistory(flags);
      await (await import('./chaos-run.js')).runChaos(flags);
    });
}

function refuseFlagsOfOtherTarget(command: Command, other: ChaosFlags['target']): void {
  for (const option of command.options) {
    if (
      FLAGS_OF_TARGET[other].includes(option.name()) &&
      command.getOptionValueSource(option.attributeName()) === 'cli'
    ) {
      throw new CommandError(`${option.long} is only for --target ${other}`, EXIT.usage);
    }
  }
}

function refuseLongHistory({ duration, callPause }: ChaosFlags): void {
  const leastPauseMs = Math.ceil(duration / MAX_PAUSES);
  if (callPause >= leastPauseMs) return;
  const advice = `give a shorter --duration, or a --call-pause of ${leastPauseMs}ms or more`;
  throw new CommandError(`so many calls would not fit in memory: ${advice}`, EXIT.usage);
}

function warnOfFlagsOfRun(command: Command): void {
  for (const option of command.options) {
    const isGiven = command.getOptionValueSource(option.attributeName()) === 'cli';
    if (isGiven && !['check', 'report', 'json'].includes(option.name()))
      warn(`${option.long} has no effect with --check, which runs nothing.`);
  }
}

function listOf<const T extends string>(choices: readonly T[]): Parser<T[]> {
  return (text) => {
    const items = itemsOf(text);
    if (items.length === 0) throw new Error(`It must list one or more of ${choices.join(', ')}.`);
    return items.map(oneOf(choices));
  };
}

function parseRunDuration(text: string): number {
  const durationMs = parsePositiveDuration(text);
  if (durationMs > MAX_DURATION_MS) throw new Error('It can be at most 2h.');
  return durationMs;
}

function parseCallPause(text: string): number {
  const pauseMs = parsePositiveDuration(text);
  if (pauseMs < MIN_CALL_PAUSE_MS || pauseMs > 1000) throw new Error(`It must be from ${MIN_CALL_PAUSE_MS}ms to 1s.`);
  return pauseMs;
}

function parseNamespace(text: string): string {
  if (/^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/.test(text)) return text;
  throw new Error('A namespace has up to 63 lower-case letters, digits and inner hyphens.');
}

function parseApiServer(text: string): string {
  if (/^https?:\/\/[^?#]+$/.test(text) && URL.canParse(text)) return new URL(text).href.replace(/\/$/, '');
  throw new Error('Write a URL, such as http://127.0.0.1:8001.');
}
