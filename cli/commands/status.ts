import type { Command } from 'commander';
import type { ClusterStatus, Mode, ProcessStatus } from '../../client/cluster.js';
import { type ClientFlags, clientCommand, withClient } from '../connect.js';
import { diagnose } from '../diagnosis.js';
import { CommandError, EXIT } from '../exit.js';
import { argument } from '../options.js';
import { formatBytes, formatTable, print, printJson } from '../output.js';
import { parseMode } from '../parse.js';

const WORKING = { acceptor: 'voting', proposer: 'standby', learner: 'caught up' };

export function registerStatus(program: Command): void {
  clientCommand(program, 'status', 'show the cluster as one learner sees it', [
    'synod status',
    'synod status --check --json',
  ])
    .option('--check', 'exit 1 unless the cluster is healthy')
    .action((flags: ClientFlags & { check?: boolean }) =>
      withClient(flags, async (client) => {
        const status = await client.status();
        if (flags.json) printJson({ ...status, findings: diagnose(status) });
        else print(`${summaryOf(status)}\n\n${processTable(status.processes, status)}`);
        if (flags.check && !status.healthy) throw new CommandError('the cluster is not healthy', EXIT.no);
      }),
    );

  clientCommand(program, 'mode', 'show or change how the cluster runs its rounds', ['synod mode', 'synod mode classic'])
    .argument('[mode]', 'classic, fast or auto', argument(parseMode))
    .action((wanted: Mode | undefined, flags: ClientFlags) =>
      withClient(flags, async (client) => {
        if (wanted !== undefined) await client.setMode(wanted);
        const mode = wanted ?? (await client.status()).mode;
        if (flags.json) printJson({ mode });
        else print(mode);
      }),
    );
}

export function processTable(processes: ProcessStatus[], { leader = '', problem = '' } = {}): string {
  const rows = processes.map((each) => [
    each.name,
    each.address,
    stateOf(each, leader),
    each.version || '-',
    each.up && each.role !== 'proposer' ? each.slot : '-',
    each.up ? `${each.roundTripMs.toFixed(1)} ms` : '-',
    problem && each.problem === problem ? 'see the problem above' : each.problem || each.clientUrl,
  ]);
  return formatTable([['NAME', 'PEER ADDRESS', 'STATE', 'VERSION', 'SLOT', 'ROUND TRIP', 'NOTE'], ...rows]);
}

function stateOf({ name, role, up, working }: ProcessStatus, leader: string): string {
  if (!up) return 'DOWN';
  if (!working) return 'NOT READY';
  return name === leader ? 'leader' : WORKING[role];
}

function summaryOf(status: ClusterStatus): string {
  const { quorums, storage, decisions, mayLose } = status;
  const slots = decisions.fast + decisions.classic + decisions.recovered;
  const used = (bytes: number, quota: number): string => `${formatBytes(bytes)} of ${formatBytes(quota)}`;
  const revisions = `revisions ${Math.max(1, storage.compactRevision)} to ${storage.revision}`;
  return formatTable([
    ...diagnose(status).flatMap(({ cause, next }) => [
      ['PROBLEM', cause],
      ['NEXT', next],
    ]),
    ['Health', `${status.healthy ? 'healthy' : 'NOT HEALTHY'}, as seen by ${status.learner}`],
    ['Cluster', status.clusterId === '' ? 'not formed yet' : `${status.clusterId}, epoch ${status.epoch}`],
    ...(status.level ? [['Level', `${status.level}${status.levelNote && `: ${status.levelNote}`}`]] : []),
    ['Leader', status.leader || 'none'],
    ['Mode', `${status.mode}, now in ${status.path} rounds`],
    ['Decided', `${slots} slots, ${Math.round(100 * status.fastShare)}% fast, ${status.collisions} collisions`],
    ['Quorums', `phase 1: ${quorums.phase1}, classic: ${quorums.classic}, fast: ${quorums.fast}`],
    ...(mayLose && status.clusterId ? [['May lose', affordableLoss(mayLose, status.processes)]] : []),
    ['Keys', `${storage.keys}, using ${used(storage.keyBytes, storage.keyQuotaBytes)}, ${revisions}`],
    ['Logs', `${storage.logs}, using ${used(storage.logBytes, storage.logQuotaBytes)}`],
    ...(storage.awaitsRestore ? [['Clients', 'not served until `synod restore` has finished (--await-restore)']] : []),
    ...(storage.restoring ? [['Restore', 'begun and not finished']] : []),
    ...status.alarms.map(({ kind, learner, reason }) => ['ALARM', `${kind}${learner && ` on ${learner}`}: ${reason}`]),
    ...status.warnings.map((warning) => ['Warning', warning]),
  ]);
}

/** A node's disk is an acceptor's and a learner's at once, so the two numbers must not be added up. */
function affordableLoss(
  { acceptors, learners }: { acceptors: number; learners: number },
  processes: ProcessStatus[],
): string {
  const addresses = (role: string): string[] => processes.flatMap((each) => (each.role === role ? each.address : []));
  const [voters, keepers] = [addresses('acceptor'), addresses('learner')];
  const nodes = voters.filter((address) => keepers.includes(address)).length;
  const byRole = `${disks(acceptors, 'acceptor')} and ${disks(learners, 'learner')}`;
  if (nodes === 0) return byRole;
  const areAll = nodes === voters.length && nodes === keepers.length;
  return areAll ? disks(Math.min(acceptors, learners), 'node') : `${byRole}; a node's disk counts as one of each`;
}

function disks(count: number, role: string): string {
  return `${count || 'no'} ${role} disk${count > 1 ? 's' : ''}`;
}
