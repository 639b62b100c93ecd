import { openSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { ReadStream } from 'node:tty';
import { messageOf } from '../lib/runtime/rpc-error.js';
import { readPasswordFile } from '../lib/runtime/text-file.js';
import { CommandError, EXIT } from './exit.js';
import { printable } from './output.js';

/** The places that a password may come from. It is never a flag's value, which other users of the machine can see. */
export interface PasswordSource {
  file: string | undefined;
  /** The flag that names the file. */
  flag: string;
  variable: string;
  prompt: string;
  /** A new password is typed twice. */
  isNew?: boolean;
}

/** From the file if there is one, else from the variable, else from the terminal. */
export async function readPassword({ file, flag, variable, prompt, isNew }: PasswordSource): Promise<string> {
  if (file !== undefined) return fromFile(file, flag);
  const given = process.env[variable]?.replace(/[\r\n]+$/, '');
  if (given) return given;
  if (!process.stderr.isTTY)
    throw usage(`a password is needed: give ${flag} or ${variable}, or run this in a terminal`);
  const [password = '', again = password] = await ask(isNew ? [prompt, 'The same again'] : [prompt]);
  if (password !== again) throw usage('the two passwords differ');
  if (password === '') throw usage('the password is empty');
  return password;
}

function fromFile(file: string, flag: string): string {
  try {
    return readPasswordFile(file);
  } catch (error) {
    throw usage(`cannot read ${flag} ${file}: ${messageOf(error)}`);
  }
}

/** Not on standard input, which may hold a value or a backup. */
async function ask(prompts: string[]): Promise<string[]> {
  const terminal = openSync('/dev/tty', 'r');
  const input = new ReadStream(terminal);
  // With no output, nothing is echoed.
  const lines = createInterface({ input, terminal: true, historySize: 0 });
  const typed = lines[Symbol.asyncIterator]();
  const answers: string[] = [];
  try {
    for (const prompt of prompts) {
      process.stderr.write(`${printable(prompt)}: `);
      const { value, done } = await typed.next();
      process.stderr.write('\n');
      if (done) throw usage('no password was typed');
      answers.push(value);
    }
    return answers;
  } finally {
    lines.close();
    input.destroy();
  }
}

function usage(message: string): CommandError {
  return new CommandError(message, EXIT.usage);
}
