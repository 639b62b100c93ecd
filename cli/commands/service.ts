import type { Command, Option } from 'commander';
import { ROLES } from '../../lib/peer/messages.js';
import { parseListenAddress, refuseWrongSchemes } from '../addresses.js';
import { takeConfigFile } from '../config-file.js';
import { setting } from '../options.js';
import { defineCommand } from '../program.js';
import type { NodeFlags } from './node-run.js';
import {
  acceptorOptions,
  dataOption,
  electionTimeoutOption,
  learnerOptions,
  nameOption,
  peersOption,
  processOptions,
  proposerOptions,
} from './service-options.js';
import type { AcceptorFlags, LearnerFlags, ProposerFlags } from './service-run.js';

const ACCEPTORS = '--acceptors a0=127.0.0.1:7000,a1=127.0.0.1:7001,a2=127.0.0.1:7002';
const PROPOSERS = '--proposers p0=127.0.0.1:7010';

export function registerServices(program: Command): void {
  const define = (name: string, description: string, examples: string[], options: Option[]): Command => {
    const command = defineCommand(
      program,
      name,
      description,
      examples.map((flags) => `synod ${name} ${flags}`),
    );
    for (const option of [nameOption(), ...options, ...processOptions()]) command.addOption(option);
    return takeConfigFile(command).hook('preAction', refuseWrongSchemes);
  };
  const peerListen = (): Option =>
    setting('--peer-listen <address>', 'where other services connect', parseListenAddress, '127.0.0.1:2380');

  define(
    'acceptor',
    'run one acceptor: it stores promises and votes',
    ['--name a0 --data a0 --peer-listen 127.0.0.1:7000'],
    [dataOption(), peerListen(), electionTimeoutOption(), ...acceptorOptions()],
  ).action(async (flags: AcceptorFlags) => {
    const { runServices, prepareAcceptor } = await import('./service-run.js');
    await runServices(flags, { acceptor: await prepareAcceptor(flags) });
  });

  define(
    'proposer',
    'run one proposer: it puts values into slots, and may lead',
    [`--name p0 --peer-listen 127.0.0.1:7010 ${ACCEPTORS}`],
    [
      peerListen(),
      peersOption('acceptors').makeOptionMandatory(),
      peersOption('proposers'),
      peersOption('learners'),
      ...proposerOptions(),
      electionTimeoutOption(),
    ],
  ).action(async (flags: ProposerFlags) => {
    const { runServices, prepareProposer } = await import('./service-run.js');
    await runServices(flags, { proposer: await prepareProposer(flags) });
  });

  define(
    'learner',
    'run one learner: it keeps the state and serves clients',
    [`--name l0 --data l0 ${ACCEPTORS} ${PROPOSERS}`],
    [
      dataOption(),
      peerListen(),
      peersOption('acceptors').makeOptionMandatory(),
      peersOption('proposers').makeOptionMandatory(),
      peersOption('learners'),
      ...learnerOptions('2, or 1 if alone'),
    ],
  ).action(async (flags: LearnerFlags) => {
    const { runServices, prepareLearner } = await import('./service-run.js');
    await runServices(flags, { learner: await prepareLearner(flags) });
  });

  define(
    'node',
    'run an acceptor, a proposer and a learner in one process',
    ['--name a --data a --peers a=127.0.0.1:7000,b=127.0.0.1:7001,c=127.0.0.1:7002', '--config /etc/synod/node.yaml'],
    [
      dataOption(),
      peersOption('peers', 'all the nodes, this one included').makeOptionMandatory(),
      setting(
        '--peer-listen <address>',
        'where other nodes connect (default: its own address in --peers)',
        parseListenAddress,
      ),
      ...learnerOptions('a majority of the nodes'),
      ...proposerOptions(),
      ...acceptorOptions(),
      electionTimeoutOption(),
      ...ROLES.map((role) => peersOption(`${role}s`, `any separate ${role}s`)),
    ],
  ).action(async (flags: NodeFlags) => (await import('./node-run.js')).runNode(flags));
}
