import { type Command, Option } from 'commander';
import type { Keys } from '../../client/bytes.js';
import type { Access, Grant, Target } from '../../client/users.js';
import { type ClientFlags, clientCommand, withClient } from '../connect.js';
import { bytesOf, type EncodingFlags, encodingOption, quoted } from '../encoding.js';
import { argument } from '../options.js';
import { formatTable, print, printJson } from '../output.js';
import { oneOf } from '../parse.js';
import { defineCommand } from '../program.js';
import { jsonField } from '../values.js';
import { change, list } from './users.js';

type TargetFlags = ClientFlags & EncodingFlags & { prefix?: boolean; to?: string; fromKey?: boolean };

const ACCESSES = ['read', 'write', 'readwrite'] as const;
const SPACES = ['keys', 'logs', 'registers'] as const;

export function registerRoles(program: Command): void {
  const group = defineCommand(program, 'role', 'add roles, and grant them keys, logs and registers', [
    'synod role add payments',
    'synod role grant payments readwrite keys payments/ --prefix',
  ]);
  const command = (usage: string, description: string, ...examples: string[]): Command =>
    clientCommand(
      group,
      usage,
      description,
      examples.map((example) => `synod role ${example}`),
    );

  command('add <role>', 'add a role, which may do nothing yet', 'add payments').action(
    (role: string, flags: ClientFlags) => change(flags, `Added the role ${role}.`, ({ roles }) => roles.add(role)),
  );
  command('delete <role>', 'delete a role, and take it from its users', 'delete payments').action(
    (role: string, flags: ClientFlags) => change(flags, `Deleted the role ${role}.`, ({ roles }) => roles.delete(role)),
  );
  const grant = command(
    'grant <role>',
    'let a role read or write something',
    'grant payments readwrite keys payments/ --prefix',
    'grant audit read logs events',
  ).argument(`<${ACCESSES.join('|')}>`, 'what it may do', argument(oneOf(ACCESSES)));
  withTarget(grant).action((role: string, access: Access, on: Grant['on'], name: string, flags: TargetFlags) =>
    change(flags, 'Granted.', ({ roles }) => roles.grant(role, access, targetOf(on, name, flags))),
  );
  withTarget(
    command('revoke <role>', 'take back a grant, named as it was given', 'revoke payments keys payments/ --prefix'),
  ).action((role: string, on: Grant['on'], name: string, flags: TargetFlags) =>
    change(flags, 'Revoked.', ({ roles }) => roles.revoke(role, targetOf(on, name, flags))),
  );
  command('get <role>', "list a role's grants", 'get payments').action((role: string, flags: ClientFlags) =>
    withClient(flags, async ({ roles }) => {
      const grants = await roles.grants(role);
      if (flags.json) return printJson({ grants: grants.map(jsonOf) });
      const rows = grants.map(({ access, on, which }) => {
        const words = partsOf(which).map(([word, bytes]) => `${word} ${quoted(bytes)}`);
        return [access, on, words.join(' ')];
      });
      print(formatTable([['ACCESS', 'ON', 'WHICH'], ...rows]));
    }),
  );
  command('list', 'list the roles', 'list').action((flags: ClientFlags) =>
    list(flags, 'roles', ({ roles }) => roles.list()),
  );
}

function withTarget(command: Command): Command {
  return command
    .argument(`<${SPACES.join('|')}>`, 'what the name is of', argument(oneOf(SPACES)))
    .argument('<name>', 'a key, or the name of a log or a register')
    .addOption(new Option('--prefix', 'all that begin with it; with "", all').conflicts(['to', 'fromKey']))
    .addOption(new Option('--to <name>', 'all from it up to, but not including, this one').conflicts('fromKey'))
    .addOption(new Option('--from-key', 'all from it on'))
    .addOption(encodingOption('the names'));
}

function targetOf(on: Grant['on'], given: string, { prefix, to: end, fromKey, encoding }: TargetFlags): Target {
  const name = bytesOf(given, encoding);
  const to = end === undefined ? undefined : bytesOf(end, encoding);
  const range = fromKey || to !== undefined ? { from: name, to } : name;
  return { [on]: (prefix ? { prefix: name } : range) as Keys } as Target;
}

function partsOf(which: Grant['which']): [word: string, bytes: Buffer][] {
  return Object.entries(Buffer.isBuffer(which) ? { name: which } : which);
}

function jsonOf({ access, on, which }: Grant): object {
  return Object.assign({ access, on }, ...partsOf(which).map(([word, bytes]) => jsonField(word, bytes)));
}
