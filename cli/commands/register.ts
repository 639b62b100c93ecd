import type { Command } from 'commander';
import { type ClientFlags, clientCommand, withClient } from '../connect.js';
import { CommandError, EXIT } from '../exit.js';
import { printJson } from '../output.js';
import { defineCommand } from '../program.js';
import { jsonField, printValue, valueOrInput } from '../values.js';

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
  ).action(async (name: string, given: string | undefined, flags: ClientFlags) => {
    const offer = await valueOrInput(given);
    await withClient(flags, async (client) => {
      const { value, won } = await client.register(name).write(offer);
      if (flags.json) printJson({ name, ...jsonField('value', value), won });
      else printValue(value);
      if (!won) throw new CommandError(`the register ${JSON.stringify(name)} already holds another value`, EXIT.no);
    });
  });

  clientCommand(group, 'read <name>', 'print the chosen value; exit 1 if there is none yet', [
    'synod register read order-17',
  ]).action((name: string, flags: ClientFlags) =>
    withClient(flags, async (client) => {
      const chosen = await client.register(name).read();
      if (flags.json) printJson(chosen === undefined ? null : { name, ...jsonField('value', chosen.value) });
      else if (chosen !== undefined) printValue(chosen.value);
      if (chosen === undefined) throw new CommandError(`the register ${JSON.stringify(name)} has no value`, EXIT.no);
    }),
  );
}
