import { InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../lib/runtime/rpc-error.js';

/** Turns a flag's text, after `tidy`, into its value, or throws an error that says what is wrong with it. */
export type Parser<T> = (text: string, asGiven?: string) => T;

/** Without the spaces, line ends and quotes that an editor or a file of variables leaves around a setting. */
export function tidy(text: string): string {
  return text.trim().replace(/^(["'])(.*)\1$/s, (_all, _quote, inner: string) => inner.trim());
}

/**
 * A flag with a value and a variable: `--peer-listen <address>` also reads SYNOD_PEER_LISTEN. `fallback` is written as
 * a user would write it, such as `'10s'`. Add it with `command.addOption`.
 */
export function setting<T>(flags: string, description: string, parse: Parser<T>, fallback?: string): Option {
  return withVariable(flag(flags, description, parse, fallback));
}

/** A flag with no value, and its variable, which says true or false. */
export function toggle(flags: string, description: string): Option {
  return withVariable(new Option(flags, description));
}

/** A flag that says what one call acts on. It has no variable, since a forgotten one would change other calls. */
export function flag<T>(flags: string, description: string, parse: Parser<T>, fallback?: string): Option {
  const option = new Option(flags, description).argParser(argument(parse));
  return fallback === undefined ? option : option.default(parse(fallback), fallback);
}

/** Adapts a parser to commander, which then names the flag or argument in the error. */
export function argument<T>(parse: Parser<T>): (text: string) => T {
  return (text) => {
    try {
      return parse(tidy(text), text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

export function jsonOption(): Option {
  return toggle('--json', 'print JSON');
}

function withVariable(option: Option): Option {
  const name = `SYNOD_${option.name().toUpperCase().replaceAll('-', '_')}`;
  // Commander takes any variable that exists as given.
  if (tidy(process.env[name] ?? '') === '') delete process.env[name];
  return option.env(name);
}
