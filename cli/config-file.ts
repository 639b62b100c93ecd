import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Command, Option } from 'commander';
import { messageOf } from '../lib/runtime/rpc-error.js';
import { CommandError, EXIT } from './exit.js';
import { setting } from './options.js';
import { parsePath } from './parse.js';

const SWITCHES = new Map([
  ['true', true],
  ['false', false],
]);

/** Gives the command `--config`, a YAML file of its flags. The command line and variables win over the file. */
export function takeConfigFile(command: Command): Command {
  const options = new Map(command.options.map((option) => [option.name(), option]));
  const load = (file: string): void => {
    try {
      for (const [key, value] of Object.entries(read(file))) {
        const option = options.get(key);
        if (!option) throw new Error(`${JSON.stringify(key)} is not a flag of synod ${command.name()}`);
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
  const settings: unknown = yaml.parse(readFileSync(file, 'utf8'), { schema: 'failsafe' });
  if (typeof settings !== 'object' || settings === null || Array.isArray(settings)) {
    throw new Error('it must have lines such as `name: a`');
  }
  return settings;
}

function parse(option: Option, value: unknown): unknown {
  try {
    if (option.parseArg) return option.parseArg(asText(value), undefined);
    const isOn = SWITCHES.get(asText(value).toLowerCase());
    if (isOn === undefined) throw new Error('Write true or false.');
    return isOn;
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
