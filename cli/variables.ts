import type { Command } from 'commander';
import { messageOf } from '../lib/runtime/rpc-error.js';
import { CommandError, EXIT } from './exit.js';
import { tidy } from './options.js';
import { parseSwitch } from './parse.js';
import { warn } from './warnings.js';

/** The passwords, and what `synod lock` tells its command. */
const WITHOUT_FLAG = ['PASSWORD', 'NEW_PASSWORD', 'LOCK_NAME', 'LOCK_KEY', 'LOCK_TOKEN'].map((name) => `SYNOD_${name}`);
/** Kubernetes sets such variables in every pod for a Service called `synod` or `synod-...`. */
const SERVICE_LINK = /^\w+(_SERVICE_(HOST|PORT\w*)=|_PORT_\d+_(TCP|UDP|SCTP)\w*=|_PORT=(tcp|udp|sctp):\/\/)/;

/** Drops the variables that Kubernetes made up, and warns of those that no command reads. */
export function checkVariables(program: Command): void {
  const known = [...WITHOUT_FLAG, ...variablesOf(program)];
  for (const [name, value = ''] of Object.entries(process.env)) {
    if (!/^synod_/i.test(name) || value === '') continue;
    if (SERVICE_LINK.test(`${name}=${value}`)) delete process.env[name];
    else if (!known.includes(name)) warn(`${name} is set, but no command reads it.${suggestionFor(name, known)}`);
  }
}

/** Commander turns a switch on if its variable exists, whatever that says. */
export function readSwitchVariables(command: Command): void {
  for (const option of command.options) {
    const name = option.attributeName();
    if (!option.isBoolean() || command.getOptionValueSource(name) !== 'env') continue;
    const text = tidy(process.env[option.envVar ?? ''] ?? '');
    try {
      command.setOptionValueWithSource(name, parseSwitch(text) || undefined, 'env');
    } catch (error) {
      throw new CommandError(`${option.envVar} is ${JSON.stringify(text)}. ${messageOf(error)}`, EXIT.usage);
    }
  }
}

function variablesOf({ options, commands }: Command): string[] {
  return [...options.flatMap(({ envVar }) => envVar ?? []), ...commands.flatMap(variablesOf)];
}

/** The known names that share the longest start with this one. */
function suggestionFor(name: string, known: string[]): string {
  const given = name.toUpperCase();
  for (let length = given.length; length >= 'SYNOD_'.length + 3; length--) {
    const near = known.filter((each) => each.startsWith(given.slice(0, length)));
    if (near.length > 0) return ` Did you mean ${[...new Set(near)].slice(0, 3).join(' or ')}?`;
  }
  return '';
}
