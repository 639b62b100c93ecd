import type { Command } from 'commander';
import { clientCommand } from '../connect.js';
import { ttlOption } from '../lease-time.js';
import { flag } from '../options.js';
import { count, parseDuration, parseText } from '../parse.js';
import type { LockFlags } from './lock-run.js';

const DETAILS = `
The command gets SYNOD_LOCK_TOKEN, which is higher for each holder than for all before it, SYNOD_LOCK_NAME and
SYNOD_LOCK_KEY. It runs in a session of its own, and is passed SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1 and SIGUSR2.
If the lock is lost or synod is killed, the command and its children get SIGTERM, and SIGKILL after --grace.
With a command, --json prints to standard error.

Exit codes: the command's, or 128 plus the signal that ended it; 1 the lock is another's; 3 the cluster could not be
asked; 4 the lock was lost; 126 or 127 the command could not be started.`;

export function registerLock(program: Command): void {
  const description = 'run a command while holding a lock, or without one hold it until interrupted';
  clientCommand(program, 'lock <name> [command...]', description, [
    'synod lock nightly -- ./report.sh --full',
    'synod lock nightly --no-wait --busy-exit-code 0 -- ./report.sh',
  ])
    .addOption(ttlOption('how long the lock outlives a holder that has died', '10s'))
    .addOption(flag('--wait <duration>', 'give up after this long, instead of waiting for ever', parseDuration))
    .option('--no-wait', 'give up at once if the lock is held')
    .addOption(flag('--busy-exit-code <code>', 'exit with this on giving up', count(0, 255), '1'))
    .addOption(flag('--grace <duration>', 'between SIGTERM and SIGKILL, if the lock is lost', parseDuration, '5s'))
    .addOption(flag('--holder <text>', 'what `synod locks` shows, instead of host, process and command', parseText))
    .addHelpText('after', DETAILS)
    .action(async (name: string, command: string[], flags: LockFlags) =>
      (await import('./lock-run.js')).holdLock(name, command, flags),
    );
}
