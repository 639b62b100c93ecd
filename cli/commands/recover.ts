import type { Command } from 'commander';
import { type ClientFlags, clientCommand } from '../connect.js';

export function registerRecover(program: Command): void {
  const description = "go on with what is left after a quorum of acceptors' disks is lost";
  clientCommand(program, 'recover', description, ['synod recover', 'synod recover --dry-run'], '60s')
    .option('--yes', 'do not ask')
    .option('--dry-run', 'only say what is left and what may be lost')
    .action(async (flags: ClientFlags & { yes?: boolean; dryRun?: boolean }) =>
      (await import('./recover-run.js')).recover(flags),
    );
}
