import type { Command } from 'commander';
import { type ClientFlags, clientCommand, withClient } from '../connect.js';
import { type EncodingFlags, encodingOption } from '../encoding.js';
import { CommandError, EXIT } from '../exit.js';
import { printJson } from '../output.js';
import { defineCommand } from '../program.js';
import { valueOrInput } from '../standard-input.js';
import { jsonField, printValue } from '../values.js';

export function registerRegister(program: Command): void {
  const group = defineCommand(program, 'register', 'write and read write-once registers', [
    'synod register write order-17 commit',
    'synod register read order-17',
  ]);

  clientCommand(
    group,
    'write <name> [value]',
    "offer a value, or standard input, and print the chosen one; exit 1 if that is another's",
    ['synod register write order-17 commit'],
  )
    .addOption(encodingOption('the value'))
    .action(async (name: string, given: string | undefined, flags: ClientFlags & EncodingFlags) => {
      const offer = await valueOrInput(given, flags.encoding);
      await withClient(flags, async (client) => {
        const { value, won } = await client.register(name).write(offer);
        if (flags.json) printJson({ name, ...jsonField('value', value), won });
        else printValue(value, flags.encoding);
        if (!won) throw new CommandError(`the register ${JSON.stringify(name)} already holds another value`, EXIT.no);
      });
    });

  clientCommand(group, 'read <name>', 'print the chosen value; exit 1 if there is none yet', [
    'synod register read order-17',
  ])
    .addOption(encodingOption('the value'))
    .action((name: string, flags: ClientFlags & EncodingFlags) =>
      withClient(flags, async (client) => {
        const chosen = await client.register(name).read();
        if (flags.json) printJson(chosen === undefined ? null : { name, ...jsonField('value', chosen.value) });
        else if (chosen !== undefined) printValue(chosen.value, flags.encoding);
        if (chosen === undefined) throw new CommandError(`the register ${JSON.stringify(name)} has no value`, EXIT.no);
      }),
    );
}
