import type { Command } from 'commander';
import { type ClientFlags, clientCommand, withClient } from '../connect.js';
import { print, printJson } from '../output.js';

export function registerInit(program: Command): void {
  clientCommand(program, 'init', 'found a cluster whose proposers wait to be told', ['synod init'], '15s').action(
    (flags: ClientFlags) =>
      withClient(flags, async (client) => {
        const result = await client.init();
        if (flags.json) printJson(result);
        else if (result.founded) print(`Founded the cluster ${result.clusterId}.`);
        else print(`The cluster ${result.clusterId} exists already. Nothing was changed.`);
      }),
  );
}
