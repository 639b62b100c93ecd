import type { Command } from 'commander';
import { MAX_ACCEPTORS } from '../../lib/paxos/quorums.js';
import { flag, jsonOption } from '../options.js';
import { count, parseMode } from '../parse.js';
import { defineCommand } from '../program.js';
import type { SimFlags } from './sim-run.js';

export function registerSim(program: Command): void {
  defineCommand(program, 'sim', 'run the protocol under simulated faults, and check it; a seed replays its run', [
    'synod sim --runs 100',
    'synod sim --seed 42 --trace',
  ])
    .addOption(flag('--seed <number>', 'of the first run', count(0, 2 ** 31 - 1), '1'))
    .addOption(
      flag('--runs <count>', 'with consecutive seeds; it stops at the first that fails', count(1, 10_000_000), '1'),
    )
    .addOption(flag('--acceptors <count>', 'instead of the size that the seed picks', count(1, MAX_ACCEPTORS)))
    .addOption(flag('--mode <mode>', 'classic, fast or auto, instead of the modes that the seed picks', parseMode))
    .option('--database', 'with clients of keys, watches, leases, locks and logs, each held against a model')
    .option('--keep-going', 'go on after a run that fails, and list all such seeds')
    .option('--trace', 'print every fault and event')
    .addOption(jsonOption())
    .action(async (flags: SimFlags) => (await import('./sim-run.js')).runSim(flags));
}
