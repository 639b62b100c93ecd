import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_TIMEOUT_MS } from '../../../../../lib/public/limits.js';
import { messageOf } from '../../../../../lib/runtime/rpc-error.js';
import { readPasswordFile } from '../../../../../lib/runtime/text-file.js';
import { ROOT } from '../../../database/users/rights.js';
import { renewEpoch } from '../backups.js';
import type { ClientContext } from '../context.js';
import { checkPassword } from './passwords.js';
import { newTokenKey } from './tokens.js';

const RETRY_MS = 500;
const ASKER = { connection: 'learner:0', timeoutMs: DEFAULT_TIMEOUT_MS };

export function readRootPassword(file: string): string {
  try {
    const password = readPasswordFile(file);
    checkPassword(password);
    return password;
  } catch (error) {
    throw new Error(`cannot use --root-password-file ${file}: ${messageOf(error)}`);
  }
}

/** Tries until root has this password and authentication is on. Whoever can start a learner is trusted with that. */
export async function installRoot(context: ClientContext, password: string): Promise<void> {
  const { door, closing, log } = context;
  let complaint = '';
  while (door.awaitsRoot && !closing.aborted) {
    try {
      await attempt(context, password);
    } catch (error) {
      if (messageOf(error) !== complaint) log.warn({ reason: messageOf(error) }, "cannot set root's password yet");
      complaint = messageOf(error);
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }
}

async function attempt({ door, replica, database, commands, log }: ClientContext, password: string): Promise<void> {
  await replica.barrier(DEFAULT_TIMEOUT_MS, 'patient');
  const { enabled, revision, users } = database.contents.users.table;
  if (enabled && (await door.passwords.fits(ROOT, password, users.get(ROOT)?.passwordHash ?? '', ASKER))) {
    door.awaitsRoot = false;
    return;
  }
  const password_hash = await door.passwords.hash(password, ASKER);
  await commands.propose({ install_root: { password_hash, token_key: newTokenKey(), revision } }, DEFAULT_TIMEOUT_MS);
  if (database.contents.users.table.users.get(ROOT)?.passwordHash !== password_hash) return;
  log.warn("set root's password from --root-password-file, and authentication is on");
  if (!enabled) await renewEpoch(replica);
}
