import { Command, CommanderError, Help } from 'commander';
import { messageOf } from '../lib/runtime/rpc-error.js';
import { refuseMangledInput, warnOfCarriageReturns, warnOfRepeatedLists } from './arguments.js';
import { commandFirst } from './command-first.js';
import { CommandError, EXIT } from './exit.js';
import { printable } from './output.js';
import { checkVariables, readSwitchVariables } from './variables.js';
import { VERSION } from './version.js';
import { sendWarnings } from './warnings.js';

const OVERVIEW = `
Example:
  synod dev                  # in one terminal
  synod put greeting hello   # in another
  synod get greeting

Exit codes: 0 done, 1 the answer is no, 2 wrong usage, 3 failed, 4 a write's outcome is unknown.`;

export function createProgram(): Command {
  return new Command('synod')
    .description('A Paxos service: replicated logs, write-once registers and an etcd-compatible key-value store')
    .version(VERSION)
    .addHelpText('after', OVERVIEW)
    .configureHelp({ groupItems: ownOptionsFirst })
    .showHelpAfterError('(add --help for the flags and an example)')
    .configureOutput({ outputError: (text, write) => write(asError(reworded(text))) })
    .hook('preAction', (program, command) => {
      warnOfRepeatedLists(program.args, command);
      warnOfCarriageReturns(command);
      readSwitchVariables(command);
      const hasOwnLog = command.options.some(({ long }) => long === '--metrics-listen');
      if (!hasOwnLog) sendWarnings();
    })
    .exitOverride();
}

function reworded(commanderError: string): string {
  const message = commanderError.replace(/^error: /, '').trimEnd();
  const hasValue = /^unknown option '--[\w-]+=(true|false)'/i.test(message);
  return hasValue ? `${message}\nA switch takes no value: give its name alone, or leave it out.` : message;
}

/** Lists a command's own flags before the groups that many commands share. */
const ownOptionsFirst: Help['groupItems'] = (all, visible, groupOf) => {
  const groups = [...new Help().groupItems(all, visible, groupOf)];
  return new Map(groups.sort(([a], [b]) => Number(b === 'Options:') - Number(a === 'Options:')));
};

/** Adds a subcommand whose help ends with examples. `usage` is its name and arguments, such as `get <key>`. */
export function defineCommand(parent: Command, usage: string, description: string, examples: string[]): Command {
  const heading = examples.length === 1 ? 'Example' : 'Examples';
  return parent
    .command(usage)
    .description(description)
    .addHelpText('after', `\n${heading}:\n${examples.map((line) => `  ${line}`).join('\n')}`);
}

/** Runs the chosen command. This is the one place where an error becomes a message and an exit code. */
export async function run(program: Command): Promise<void> {
  // The reader has seen all it wants, as in `synod log tail events | head -1`.
  process.stdout.on('error', (error: NodeJS.ErrnoException) =>
    error.code === 'EPIPE' ? process.exit() : fail(new Error(`cannot write the output: ${error.message}`)),
  );
  process.stderr.on('error', () => undefined);
  try {
    refuseMangledInput();
    checkVariables(program);
    await program.parseAsync(commandFirst(process.argv.slice(2)), { from: 'user' });
  } catch (error) {
    fail(error);
  }
}

function fail(error: unknown): void {
  sendWarnings();
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
    return;
  }
  process.exitCode = error instanceof CommandError ? error.exitCode : EXIT.failed;
  // Exit even if the failed command left a socket or a timer open, but not before its output has gone.
  process.stderr.write(asError(messageOf(error)), () => process.stdout.write('', () => process.exit()));
}

function asError(message: string): string {
  return `synod: ${message.split('\n').map(printable).join('\n')}\n`;
}
