import { malformed } from '../../../../lib/public/wire-reader.js';
import type { Applying, CommandRules } from '../commands/command.js';
import { controlling } from '../control/commands.js';
import { changed, withRoot } from './changes.js';
import type { Table } from './table.js';

export const USERS_LEVEL = 2;
const CHANGE_UNITS = 1000;

export const USER_COMMANDS = {
  // The state machine takes the command out of it, so this is reached only by one that is inside another.
  as_user: {
    level: USERS_LEVEL,
    run() {
      throw malformed('a command has two users');
    },
  },
  change_users: controlling('change_users', USERS_LEVEL, (change, applying) =>
    adopt(applying, changed(applying.contents.users.table, change), change.enable),
  ),
  install_root: controlling('install_root', USERS_LEVEL, ({ password_hash, token_key, revision }, applying) => {
    const { table } = applying.contents.users;
    if (table.revision === Number(revision)) adopt(applying, withRoot(table, password_hash), token_key);
  }),
} satisfies CommandRules;

/** Tokens last as long as their key, and so end when authentication is turned off. */
function adopt({ contents, control, pace }: Applying, table: Table, newKey: string | undefined): void {
  // A change copies the table, and has every open stream judged again. So the slot may pause after each.
  pace.spend(CHANGE_UNITS);
  contents.users.adopt(table);
  control.tokenKey = table.enabled ? (control.tokenKey ?? newKey) : undefined;
}
