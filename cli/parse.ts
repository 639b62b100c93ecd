import { MODES, type Mode } from '../lib/paxos/types.js';
import { formatEndpoint, parseEndpoints } from '../lib/runtime/endpoint.js';
import type { Parser } from './options.js';

const DURATION_UNITS_MS = new Map([
  ['ms', 1],
  ['s', 1000],
  ['m', 60_000],
  ['h', 3_600_000],
  ['d', 86_400_000],
]);
/** Node fires a longer timer at once. */
const MAX_DURATION_MS = 24 * 86_400_000;
const SIZE_UNITS = new Map([
  ['', 1],
  ['b', 1],
  ...['k', 'm', 'g', 't'].flatMap((prefix, index): [string, number][] => [
    [`${prefix}b`, 1000 ** (index + 1)],
    [`${prefix}ib`, 1024 ** (index + 1)],
    [`${prefix}i`, 1024 ** (index + 1)],
  ]),
]);

/** Milliseconds, from `25ms`, `1.5s` or `1m30s`. Only `0` needs no unit. */
export function parseDuration(text: string): number {
  if (text === '0') return 0;
  if (/^\d+(\.\d+)?$/.test(text)) throw new Error(`The duration ${text} needs a unit, such as ${text}s or ${text}ms.`);
  if (!/^(\d+(\.\d+)?(ms|s|m|h|d))+$/.test(text)) {
    throw new Error('Write a duration as a number and a unit (ms, s, m, h or d), such as 10s.');
  }
  let totalMs = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)([a-z]+)/g)) {
    totalMs += Number(amount) * (DURATION_UNITS_MS.get(unit) ?? 0);
  }
  if (totalMs > MAX_DURATION_MS) throw new Error('A duration can be at most 24d.');
  return totalMs;
}

export function parsePositiveDuration(text: string): number {
  const durationMs = parseDuration(text);
  if (durationMs === 0) throw new Error('The duration must be more than 0.');
  return durationMs;
}

/** Bytes, from `256`, `64KiB` or `2GB`. */
export function parseSize(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/i.exec(text) ?? [];
  const bytes = Math.floor(Number(amount) * (SIZE_UNITS.get(unit.toLowerCase()) ?? Number.NaN));
  if (!Number.isSafeInteger(bytes)) throw new Error('Write a size in bytes or with a unit, such as 64KiB or 2GB.');
  return bytes;
}

/** A parser of whole numbers from `least` to `most`. */
export function count(least: number, most: number = Number.MAX_SAFE_INTEGER): Parser<number> {
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    if (!(value >= least && value <= most)) throw new Error(`It must be a whole number ${range}.`);
    return value;
  };
}

export function oneOf<const T extends string>(choices: readonly T[]): Parser<T> {
  return (text) => {
    const choice = choices.find((candidate) => candidate === text);
    if (choice === undefined) throw new Error(`It must be one of ${choices.join(', ')}.`);
    return choice;
  };
}

export const parseMode: Parser<Mode> = oneOf(MODES);

/** Any text but none, such as a name or a path. */
export function parseText(text: string): string {
  if (text === '') throw new Error('It must not be empty.');
  return text;
}

/** Checked endpoints, as the client library takes them. */
export function parseEndpointList(text: string): string[] {
  return parseEndpoints(text).map(formatEndpoint);
}
