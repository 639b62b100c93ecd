// The checks that every command's arguments get.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { oneLine, quoted } from './encoding.js';
import { CommandError, EXIT } from './exit.js';
import { warn } from './warnings.js';

const REPLACEMENT = '\ufffd';

/** Node puts U+FFFD for each byte of an argument or a variable that is not UTF-8, so that different keys become one. */
export function refuseMangledInput(): void {
  for (const argument of process.argv.slice(2)) {
    const original = mangledOriginal(argument, 'cmdline');
    if (original === undefined) continue;
    const advice =
      'To give a binary key or value, write it like that and add --encoding escaped, or use hex or base64.';
    throw new CommandError(`the argument '${oneLine(original)}' is not UTF-8\n${advice}`, EXIT.usage);
  }
  for (const [name, value] of Object.entries(process.env)) {
    if (name.startsWith('SYNOD_') && mangledOriginal(`${name}=${value}`, 'environ')) {
      throw new CommandError(`the variable ${name} is not UTF-8`, EXIT.usage);
    }
  }
}

/** A script with Windows line ends adds one to its last argument. Keys, values and names are never trimmed. */
export function warnOfCarriageReturns(command: Command): void {
  for (const text of [...command.processedArgs.flat(), command.getOptionValue('to')]) {
    if (typeof text === 'string' && text.endsWith('\r'))
      warn(`${quoted(text)} ends in a carriage return, which is kept.`);
  }
}

/** etcdctl adds such lists up. Here the last one wins, as with any other flag. */
export function warnOfRepeatedLists(args: string[], command: Command): void {
  const names = args.slice(0, args.includes('--') ? args.indexOf('--') : undefined).map((each) => each.split('=')[0]);
  for (const { flags, long } of command.options) {
    if (flags.endsWith('<list>') && names.indexOf(long) !== names.lastIndexOf(long))
      warn(`${long} is given more than once, and only the last counts. Write one list, with commas.`);
  }
}

/** Only Linux tells whether U+FFFD itself was given. Elsewhere it is taken for the sign of damage that it mostly is. */
function mangledOriginal(text: string, list: 'cmdline' | 'environ'): Buffer | undefined {
  if (!text.includes(REPLACEMENT)) return undefined;
  try {
    const originals = readFileSync(`/proc/self/${list}`, 'latin1').split('\0');
    return originals
      .map((original) => Buffer.from(original, 'latin1'))
      .find((bytes) => !isUtf8(bytes) && bytes.toString() === text);
  } catch {
    return Buffer.from(text);
  }
}
