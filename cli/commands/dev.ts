import type { Command } from 'commander';
import { MAX_PROCESSES_PER_ROLE, PORT_SPAN } from '../../lib/cluster/ports.js';
import { MAX_ACCEPTORS } from '../../lib/paxos/quorums.js';
import { jsonOption, setting } from '../options.js';
import { count, parseDuration, parseLogLevel, parseMode, parsePath } from '../parse.js';
import { defineCommand } from '../program.js';
import type { DevOptions } from './dev-run.js';

export function registerDev(program: Command): void {
  const processes = count(1, MAX_PROCESSES_PER_ROLE);
  defineCommand(program, 'dev', 'run a local cluster, with a process for each service', [
    'synod dev',
    'synod dev --data nodes --nodes 3',
    'synod dev --data zones --acceptors 5 --proposers 5 --learners 5 --zone-delay 25ms',
  ])
    .addOption(setting('--data <folder>', 'holds the data, the logs and cluster.json', parsePath, '.synod'))
    .addOption(
      setting('--port <port>', 'learner i serves clients on this plus i', count(1, 65_536 - PORT_SPAN), '2379'),
    )
    .addOption(setting('--acceptors <count>', 'number of acceptors', count(1, MAX_ACCEPTORS), '3'))
    .addOption(setting('--proposers <count>', 'number of proposers', processes, '2'))
    .addOption(setting('--learners <count>', 'number of learners', processes, '2'))
    .addOption(
      setting(
        '--nodes <count>',
        'run this many nodes instead, each with all three roles',
        count(1, MAX_ACCEPTORS),
      ).conflicts(['acceptors', 'proposers', 'learners']),
    )
    .addOption(setting('--mode <mode>', 'classic, fast or auto, which is the default', parseMode))
    .addOption(setting('--zone-delay <duration>', 'one-way delay between zones; process i is in zone i', parseDuration))
    .addOption(setting('--phase1-quorum <count>', 'acceptors in a phase-1 quorum', processes))
    .addOption(setting('--classic-quorum <count>', 'acceptors in a classic quorum', processes))
    .addOption(setting('--fast-quorum <count>', 'acceptors in a fast quorum', processes))
    .addOption(setting('--log-level <level>', "of the services' log files", parseLogLevel))
    .addOption(jsonOption())
    .action(async (options: DevOptions) => (await import('./dev-run.js')).runDev(options));
}
