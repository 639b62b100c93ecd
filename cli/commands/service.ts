import type { Command, Option } from 'commander';
import { MAX_ACCEPTORS } from '../../lib/paxos/quorums.js';
import { FOUNDINGS } from '../../lib/peer/founding.js';
import { isName, NAME_RULE } from '../../lib/peer/names.js';
import { formatAddress, parseAddress } from '../../lib/runtime/address.js';
import { LOG_LEVELS } from '../../lib/runtime/log-levels.js';
import { setting } from '../options.js';
import { count, oneOf, parseDuration, parseMode, parseSize, parseText } from '../parse.js';
import { defineCommand } from '../program.js';
import { learnerSettings } from './learner-settings.js';
import type { AcceptorFlags, LearnerFlags, ProposerFlags } from './service-run.js';

const MAX_PEERS = 64;
const ACCEPTORS = '--acceptors a0=127.0.0.1:7000,a1=127.0.0.1:7001,a2=127.0.0.1:7002';
const PROPOSERS = '--proposers p0=127.0.0.1:7010';

export function registerServices(program: Command): void {
  service(
    program,
    'acceptor',
    'run one acceptor: it stores promises and votes',
    '--name a0 --data a0 --peer-listen 127.0.0.1:7000',
  )
    .addOption(dataOption())
    .addOption(electionTimeoutOption())
    .addOption(setting('--retain <size>', 'votes kept for learners that were briefly away', parseSize, '64MiB'))
    .addOption(setting('--log-limit <size>', 'untrimmed votes at which writes are refused', parseSize, '4GiB'))
    .action(async (flags: AcceptorFlags) => (await import('./service-run.js')).startAcceptor(flags));

  const quorum = (kind: string): Option =>
    setting(`--${kind}-quorum <count>`, `size of a ${kind} quorum in a new cluster`, count(1, MAX_ACCEPTORS));
  service(
    program,
    'proposer',
    'run one proposer: it puts values into slots, and may lead',
    `--name p0 --peer-listen 127.0.0.1:7010 ${ACCEPTORS}`,
  )
    .addOption(peersOption('acceptors').makeOptionMandatory())
    .addOption(peersOption('proposers'))
    .addOption(peersOption('learners'))
    .addOption(
      setting(
        '--founding <rule>',
        'before founding a cluster, wait for all proposers and learners (strict), for 10 s (bounded), or for `synod init` (never)',
        oneOf(FOUNDINGS),
        'bounded',
      ),
    )
    .addOption(setting('--mode <mode>', 'classic, fast or auto, until `synod mode` sets one', parseMode, 'auto'))
    .addOption(quorum('phase1'))
    .addOption(quorum('classic'))
    .addOption(quorum('fast'))
    .addOption(electionTimeoutOption())
    .action(async (flags: ProposerFlags) => (await import('./service-run.js')).startProposer(flags));

  const learner = service(
    program,
    'learner',
    'run one learner: it keeps the state and serves clients',
    `--name l0 --data l0 ${ACCEPTORS} ${PROPOSERS}`,
  )
    .addOption(dataOption())
    .addOption(setting('--listen <address>', 'where clients connect', parseAddress, '127.0.0.1:2379'))
    .addOption(setting('--advertise-url <url>', 'how clients reach this learner, if not at --listen', parseUrl))
    .addOption(peersOption('acceptors').makeOptionMandatory())
    .addOption(peersOption('proposers').makeOptionMandatory())
    .addOption(peersOption('learners'))
    .addOption(
      setting(
        '--trim-copies <count>',
        'learners that must hold a slot before acceptors drop it (default: 2, or 1 if alone)',
        count(1, MAX_PEERS),
      ),
    )
    .addOption(setting('--tls-cert <file>', 'certificate for the client port', parseText))
    .addOption(setting('--tls-key <file>', 'its key', parseText))
    .addOption(setting('--tls-client-ca <file>', 'require client certificates from this authority', parseText))
    .action(async (flags: LearnerFlags) => (await import('./service-run.js')).startLearner(flags));
  for (const option of learnerSettings()) learner.addOption(option);
}

function service(program: Command, role: string, description: string, example: string): Command {
  return defineCommand(program, role, description, [`synod ${role} ${example}`])
    .addOption(setting('--name <name>', "this process's name in the others' lists", parseName).makeOptionMandatory())
    .addOption(setting('--peer-listen <address>', 'where other services connect', parseAddress, '127.0.0.1:2380'))
    .addOption(
      setting('--metrics-listen <address>', 'serves /metrics, /livez and /readyz', parseAddress, '127.0.0.1:2381'),
    )
    .addOption(setting('--log-level <level>', LOG_LEVELS.join(', '), oneOf(LOG_LEVELS), 'info'))
    .addOption(
      setting(
        '--hold-level <level>',
        'keep the cluster at this feature level, to be able to downgrade',
        count(1, 1000),
      ),
    )
    .addOption(setting('--peer-tls-cert <file>', 'certificate for mutual TLS between services', parseText))
    .addOption(setting('--peer-tls-key <file>', 'its key', parseText))
    .addOption(setting('--peer-tls-ca <file>', "the authority of the services' certificates", parseText));
}

function dataOption(): Option {
  return setting('--data <folder>', "this process's own folder", parseText).makeOptionMandatory();
}

function peersOption(role: string): Option {
  return setting(`--${role} <list>`, `the ${role}, as name=host:port,...`, parsePeers);
}

function electionTimeoutOption(): Option {
  return setting(
    '--election-timeout <duration>',
    'silence after which a leader is replaced; the same on acceptors and proposers',
    parseElectionTimeout,
    '500ms',
  );
}

function parseElectionTimeout(text: string): number {
  const timeoutMs = parseDuration(text);
  if (timeoutMs < 250 || timeoutMs > 5000) throw new Error('It must be from 250ms to 5s.');
  return timeoutMs;
}

function parseName(text: string): string {
  if (!isName(text)) throw new Error(`${JSON.stringify(text)} is not a name. ${NAME_RULE}`);
  return text;
}

function parseUrl(text: string): string {
  if (!/^https?:\/\//.test(text) || !URL.canParse(text))
    throw new Error('Write it as http://host:port or https://host:port.');
  return text;
}

/** Addresses by name, from `a=host:port, b=host:port`. */
export function parsePeers(text: string): Map<string, string> {
  const peers = new Map<string, string>();
  for (const item of text.split(/[,\n]/).filter((part) => part.trim() !== '')) {
    const [name = '', address, ...rest] = item.split('=').map((part) => part.trim());
    if (address === undefined || rest.length > 0)
      throw new Error(`Write ${JSON.stringify(item.trim())} as name=host:port.`);
    const checked = formatAddress(parseAddress(address));
    if (peers.has(name)) throw new Error(`The name ${name} is given twice.`);
    if ([...peers.values()].includes(checked)) throw new Error(`The address ${checked} is given twice.`);
    peers.set(parseName(name), checked);
  }
  if (peers.size === 0 || peers.size > MAX_PEERS) throw new Error(`It must list 1 to ${MAX_PEERS} processes.`);
  return peers;
}
