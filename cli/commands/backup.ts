import type { Command } from 'commander';
import { type ClientFlags, clientCommand } from '../connect.js';
import { argument } from '../options.js';
import { parseText } from '../parse.js';
import type { BackupFlags } from './backup-flags.js';

export function registerBackup(program: Command): void {
  const description = 'save the keys, leases, logs and registers of a running cluster in one file';
  clientCommand(program, 'backup', description, ['synod backup monday.synod'], '60s')
    .argument('<file>', 'where to write it', argument(parseText))
    .option('--stale', "with no quorum left, save one learner's state; recent writes and registers may be missing")
    .option('--force', 'replace the file if it exists')
    .action(async (file: string, flags: BackupFlags) => (await import('./backup-run.js')).backUp(file, flags));

  const examples = ['synod restore monday.synod --endpoints new-cluster:2379', 'synod restore monday.synod --check'];
  clientCommand(program, 'restore', 'load a backup into a new, empty cluster', examples, '60s')
    .argument('<file>', 'from synod backup', argument(parseText))
    .option('--check', 'only verify the file, without a cluster')
    .action(async (file: string, flags: ClientFlags & { check?: boolean }) =>
      (await import('./restore-run.js')).restore(file, flags),
    );
}
