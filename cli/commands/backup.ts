import type { Command, Option } from 'commander';
import { clientCommand } from '../connect.js';
import { argument, flag, jsonOption, setting } from '../options.js';
import { parsePath } from '../parse.js';
import { defineCommand } from '../program.js';
import type { BackupFlags, ExportFlags, RestoreFlags } from './backup-flags.js';

const scratch = (): Option =>
  setting('--scratch <folder>', 'where to make a temporary copy, if the input needs one', parsePath);

export function registerBackup(program: Command): void {
  const backups = [
    'synod backup monday.synod',
    'synod backup - | gzip > monday.synod.gz',
    'synod backup rescued.synod --data /var/lib/synod',
  ];
  clientCommand(program, 'backup', 'save the keys, leases, logs and registers in one file', backups, '60s')
    .argument('<file>', 'where to write it; - for standard output', argument(parsePath))
    .option('--stale', 'with no quorum left, save the newest learner; recent writes and registers may be missing')
    .addOption(flag('--data <folder>', "save a stopped learner's folder, with no cluster", parsePath))
    .option('--force', 'replace the file if it exists')
    .action(async (file: string, flags: BackupFlags) => (await import('./backup-run.js')).backUp(file, flags));

  const restores = [
    'synod restore monday.synod --endpoints new-cluster:2379',
    'synod restore etcd-snapshot.db --check',
    'synod restore - < monday.synod.gz',
  ];
  clientCommand(program, 'restore', 'load a backup or an etcd snapshot into a new, empty cluster', restores, '60s')
    .argument(
      '<file>',
      'from synod backup or etcdctl snapshot save, plain or gzip; - for standard input',
      argument(parsePath),
    )
    .option('--check', 'only verify and describe the file, without a cluster')
    .option('--keep-revision', "go on from the file's revision; any that came after it are given out again")
    .option('--skip-hash-check', "take a stopped etcd member's member/snap/db, which has no checksum")
    .addOption(scratch())
    .action(async (file: string, flags: RestoreFlags) => (await import('./restore-run.js')).restore(file, flags));

  const exports = ['synod export monday.synod etcd-snapshot.db', 'synod backup - | synod export - etcd-snapshot.db'];
  defineCommand(program, 'export', "turn a backup's keys and leases into a snapshot that etcd restores", exports)
    .argument('<backup>', 'from synod backup, plain or gzip; - for standard input', argument(parsePath))
    .argument('<snapshot>', 'the file to write', argument(parsePath))
    .option('--force', 'replace the file if it exists')
    .addOption(scratch())
    .addOption(jsonOption())
    .action(async (backup: string, snapshot: string, flags: ExportFlags) =>
      (await import('./export-run.js')).exportBackup(backup, snapshot, flags),
    );
}
