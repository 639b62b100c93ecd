import { createRequire } from 'node:module';
import type { Command, Option } from 'commander';
import { messageOf } from '../lib/runtime/rpc-error.js';
import { readText } from '../lib/runtime/text-file.js';
import { CommandError, EXIT } from './exit.js';
import { setting } from './options.js';
import { parsePath, parseSwitch } from './parse.js';

/** Gives the command `--config`, a YAML file of its flags. The command line and variables win over the file. */
export function takeConfigFile(command: Command): Command {
  const options = new Map(command.options.map((option) => [option.name(), option]));
  const load = (): void => {
    const file: string = command.getOptionValue('config');
    const seen = new Set<Option>();
    try {
      for (const [key, value] of Object.entries(read(file))) {
        const option = options.get(key.toLowerCase().replace(/^--/, '').replaceAll('_', '-'));
        if (!option) throw new Error(`${JSON.stringify(key)} is not a flag of synod ${command.name()}`);
        if (seen.has(option)) throw new Error(`${option.name()} is given twice`);
        seen.add(option);
        const [name, parsed] = [option.attributeName(), parse(option, value)];
        if ((command.getOptionValueSource(name) ?? 'default') === 'default')
          command.setOptionValueWithSource(name, parsed, 'config');
      }
    } catch (error) {
      throw new CommandError(`--config ${file}: ${messageOf(error)}`, EXIT.usage);
    }
  };
  return command
    .addOption(setting('--config <file>', 'a YAML file of these flags, without their dashes', parsePath))
    .on('option:config', load)
    .on('optionEnv:config', load);
}

function read(file: string): object {
  // Loaded only when needed, and at once, since the flags are checked before anything could be awaited.
  const yaml = createRequire(import.meta.url)('yaml') as typeof import('yaml');
  // Every value stays text, so that a name like 01 or no is not changed.
  const document = yaml.parseDocument(readText(file), { schema: 'failsafe' });
  const [mistake] = [...document.errors, ...document.warnings];
  const hint = /: [[*]/.test(mistake?.message ?? '') ? '\nPut quotes around a value such as "[::1]:2379".' : '';
  if (mistake) throw new Error(mistake.message.trimEnd() + hint);
  const settings: unknown = document.toJS();
  if (typeof settings !== 'object' || settings === null || Array.isArray(settings)) {
    throw new Error('it must have lines such as `name: a`');
  }
  return settings;
}

function parse(option: Option, value: unknown): unknown {
  try {
    if (typeof value === 'object' && value !== null && !option.flags.endsWith('<list>'))
      throw new Error('It takes one value. Put quotes around one that begins with [ or {.');
    return option.parseArg ? option.parseArg(asText(value), undefined) : parseSwitch(asText(value));
  } catch (error) {
    throw new Error(`${option.name()} is invalid. ${messageOf(error)}`);
  }
}

/** A list of peers may be written as a YAML list, or as a map from names to addresses. */
function asText(value: unknown): string {
  if (typeof value !== 'object' || value === null) return String(value ?? '');
  if (Array.isArray(value)) return value.map(asText).join(',');
  return Object.entries(value)
    .map(([name, address]) => `${name}=${asText(address)}`)
    .join(',');
}
