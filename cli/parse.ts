import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { MODES, type Mode } from '../lib/paxos/types.js';
import { formatEndpoint, parseEndpoints } from '../lib/runtime/endpoint.js';
import { LOG_LEVELS, type LogLevel } from '../lib/runtime/log-levels.js';
import type { Parser } from './options.js';
import { warn } from './warnings.js';

const DAY_MS = 86_400_000;
const DURATION_UNITS: [spelling: RegExp, ms: number][] = [
  [/^(ms|(msec|millisecond)s?)$/i, 1],
  [/^(s|(sec|second)s?)$/i, 1000],
  // A capital M may mean months.
  [/^m$/, 60_000],
  [/^(min|minute)s?$/i, 60_000],
  [/^(h|(hr|hour)s?)$/i, 3_600_000],
  [/^(d|days?)$/i, DAY_MS],
  [/^(w|weeks?)$/i, 7 * DAY_MS],
];
/** Node fires a longer timer at once. */
const MAX_TIMER_DAYS = 24;
const MAX_DAYS = 36_500;
const SIZE_UNITS = new Map([
  ...['', 'b', 'byte', 'bytes'].map((unit): [string, number] => [unit, 1]),
  ...['k', 'm', 'g', 't'].flatMap((prefix, index): [string, number][] => [
    [prefix, 1000 ** (index + 1)],
    [`${prefix}b`, 1000 ** (index + 1)],
    [`${prefix}ib`, 1024 ** (index + 1)],
    [`${prefix}i`, 1024 ** (index + 1)],
  ]),
]);
const AMOUNT = /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]*)\s*/giy;
const OTHER_LEVEL_NAMES = new Map<string, LogLevel>([
  ['warning', 'warn'],
  ['off', 'silent'],
  ['none', 'silent'],
]);

/** The numbers and their units in `1m 30s`, or none if there is anything else. */
function amountsIn(text: string): { amount: number; unit: string }[] {
  if (/\d,\d/.test(text)) throw new Error('Write the number with no comma, such as 1500 or 1.5.');
  if (text.replace(AMOUNT, '') !== '') return [];
  return [...text.matchAll(AMOUNT)].map(([, amount, unit = '']) => ({ amount: Number(amount), unit }));
}

function durationWithin(text: string, maxDays: number): number {
  if (text === '0') return 0;
  if (/^\d+(\.\d+)?$/.test(text)) throw new Error(`The duration ${text} needs a unit, such as ${text}s or ${text}ms.`);
  const partsMs = amountsIn(text).map(
    ({ amount, unit }) => amount * (DURATION_UNITS.find(([spelling]) => spelling.test(unit))?.[1] ?? Number.NaN),
  );
  const totalMs = partsMs.reduce((sum, ms) => sum + ms, 0);
  if (partsMs.length === 0 || Number.isNaN(totalMs)) {
    throw new Error('Write a duration as a number and a unit (ms, s, m, h, d or w), such as 10s.');
  }
  if (totalMs > maxDays * DAY_MS) throw new Error(`This duration can be at most ${maxDays}d.`);
  // In binary, 1.1 times 1000 is not quite 1100.
  return Number(totalMs.toPrecision(15));
}

/** Milliseconds for a timer, from `25ms`, `1.5 s` or `1min 30s`. Only `0` needs no unit. */
export function parseDuration(text: string): number {
  return durationWithin(text, MAX_TIMER_DAYS);
}

/** Milliseconds of an age or a lifetime, for which no timer is set. */
export function parseLongDuration(text: string): number {
  return durationWithin(text, MAX_DAYS);
}

export function parsePositiveDuration(text: string): number {
  const durationMs = parseDuration(text);
  if (durationMs === 0) throw new Error('The duration must be more than 0.');
  return durationMs;
}

/** Bytes, from `256`, `64KiB` or `2GB`. As in Kubernetes, `2G` is `2GB` and `2Gi` is `2GiB`. */
export function parseSize(text: string): number {
  const [{ amount = Number.NaN, unit = '' } = {}, ...more] = amountsIn(text);
  const factor = SIZE_UNITS.get(unit.toLowerCase()) ?? Number.NaN;
  const bytes = factor === 1 ? amount : Math.round(amount * factor);
  if (!Number.isSafeInteger(bytes) || more.length > 0) {
    throw new Error('Write a size in whole bytes or with a unit, such as 64KiB or 2GB.');
  }
  return bytes;
}

/** A parser of whole numbers from `least` to `most`. */
export function count(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  return (text) => {
    if (!/^\d+(_\d{3})*$/.test(text)) throw new Error(`It must be a whole number ${range}, in digits alone.`);
    const value = Number(text.replaceAll('_', ''));
    if (value < least || value > most) throw new Error(`It must be a whole number ${range}.`);
    return value;
  };
}

export function oneOf<const T extends string>(choices: readonly T[]): (text: string) => T {
  return (text) => {
    const choice = choices.find((candidate) => candidate === text.toLowerCase());
    if (choice === undefined) throw new Error(`It must be one of ${choices.join(', ')}.`);
    return choice;
  };
}

export const parseMode: Parser<Mode> = oneOf(MODES);

export function parseLogLevel(text: string): LogLevel {
  return OTHER_LEVEL_NAMES.get(text.toLowerCase()) ?? oneOf(LOG_LEVELS)(text);
}

export function parseSwitch(text: string): boolean {
  if (/^(1|true|t|yes|y|on|enabled?)$/i.test(text)) return true;
  if (/^(0|false|f|no|n|off|disabled?)$/i.test(text)) return false;
  throw new Error('Write true or false.');
}

/** Any text but none, such as a name. */
export function parseText(text: string): string {
  if (text === '') throw new Error('It must not be empty.');
  return text;
}

/** A key or a part of one, in which every space and quote counts. */
export function parseExact(text: string, asGiven: string = text): string {
  return parseText(asGiven);
}

/** A file or a folder. One that exists under the untidy name is used, because it may hold the only copy of the data. */
export function parsePath(text: string, asGiven: string = text): string {
  const path = text.replace(/^~(?=\/|$)/, () => homedir());
  if (path === asGiven || !existsSync(asGiven)) return parseText(path);
  warn(`${JSON.stringify(asGiven)} exists under that very name, so it is used and ${JSON.stringify(path)} is not.`);
  return asGiven;
}

/** Checked endpoints, as the client library takes them. */
export function parseEndpointList(text: string): string[] {
  return parseEndpoints(text).map(formatEndpoint);
}
