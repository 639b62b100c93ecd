import type { Command } from 'commander';
import type { Client } from '../../client/client.js';
import { type ClientFlags, clientCommand, withClient } from '../connect.js';
import { oneLine } from '../encoding.js';
import { flag } from '../options.js';
import { print, printable, printJson } from '../output.js';
import { parsePath } from '../parse.js';
import { defineCommand } from '../program.js';

type PasswordFlags = ClientFlags & { newPasswordFile?: string; certificateOnly?: boolean };

export function registerUsers(program: Command): void {
  registerAuth(program);
  const group = defineCommand(program, 'user', 'add users, set their passwords and give them roles', [
    'synod user add alice',
    'synod user grant alice payments',
  ]);
  const command = (usage: string, description: string, example: string): Command =>
    clientCommand(group, usage, description, [`synod user ${example}`], '10s');
  const passwordFile = (): ReturnType<typeof flag> =>
    flag('--new-password-file <file>', 'holds the new password; otherwise SYNOD_NEW_PASSWORD or a prompt', parsePath);

  command('add <name>', 'add a user, who has no role yet', 'add alice')
    .addOption(passwordFile().conflicts('certificateOnly'))
    .option('--certificate-only', 'no password: the user comes in by a certificate with this common name')
    .action(async (name: string, flags: PasswordFlags) => {
      const password = flags.certificateOnly ? null : await newPassword(name, flags);
      await change(flags, `Added the user ${name}.`, ({ users }) => users.add(name, password));
    });
  command('passwd <name>', "set a user's password, and end the user's tokens", 'passwd alice')
    .addOption(passwordFile())
    .action(async (name: string, flags: PasswordFlags) => {
      const password = await newPassword(name, flags);
      await change(flags, `Set the password of ${name}.`, ({ users }) => users.setPassword(name, password));
    });
  command('delete <name>', 'delete a user', 'delete alice').action((name: string, flags: ClientFlags) =>
    change(flags, `Deleted the user ${name}.`, ({ users }) => users.delete(name)),
  );
  command('grant <name> <role>', 'give a user a role', 'grant alice payments').action(
    (name: string, role: string, flags: ClientFlags) =>
      change(flags, `${name} holds the role ${role}.`, ({ users }) => users.grant(name, role)),
  );
  command('revoke <name> <role>', 'take a role from a user', 'revoke alice payments').action(
    (name: string, role: string, flags: ClientFlags) =>
      change(flags, `Took the role ${role} from ${name}.`, ({ users }) => users.revoke(name, role)),
  );
  command('get <name>', "list a user's roles", 'get alice').action((name: string, flags: ClientFlags) =>
    list(flags, 'roles', ({ users }) => users.roles(name)),
  );
  command('list', 'list the users', 'list').action((flags: ClientFlags) =>
    list(flags, 'users', ({ users }) => users.list()),
  );
}

function registerAuth(program: Command): void {
  const group = defineCommand(program, 'auth', 'turn authentication on or off', ['synod auth enable']);
  const steps = ['synod user add root', 'synod user grant root root', 'synod auth enable'];
  clientCommand(group, 'enable', 'admit only users from now on', steps).action((flags: ClientFlags) =>
    change(flags, 'Authentication is on.', ({ auth }) => auth.enable()),
  );
  clientCommand(group, 'disable', 'let every client do everything', ['synod auth disable --user root']).action(
    (flags: ClientFlags) => change(flags, 'Authentication is off.', ({ auth }) => auth.disable()),
  );
  clientCommand(group, 'status', 'say whether it is on', ['synod auth status']).action((flags: ClientFlags) =>
    withClient(flags, async ({ auth }) => {
      const status = await auth.status();
      if (flags.json) printJson(status);
      else print(`Authentication is ${status.enabled ? 'on' : 'off'}.`);
    }),
  );
}

/** Runs a change to the users or roles, and says that it is `done`. */
export function change(flags: ClientFlags, done: string, work: (client: Client) => Promise<void>): Promise<void> {
  return withClient(flags, async (client) => {
    await work(client);
    if (flags.json) printJson({ done: true });
    else print(printable(done));
  });
}

/** Prints names, one on a line. */
export function list(flags: ClientFlags, field: string, read: (client: Client) => Promise<string[]>): Promise<void> {
  return withClient(flags, async (client) => {
    const names = await read(client);
    if (flags.json) printJson({ [field]: names });
    else for (const name of names) print(oneLine(name));
  });
}

async function newPassword(name: string, { newPasswordFile: file }: PasswordFlags): Promise<string> {
  const source = { file, flag: '--new-password-file', variable: 'SYNOD_NEW_PASSWORD', isNew: true };
  return (await import('../passwords.js')).readPassword({ ...source, prompt: `New password of ${name}` });
}
