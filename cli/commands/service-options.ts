// The flags of the services. A node takes those of all three roles.
import type { Option } from 'commander';
import { MAX_ACCEPTORS } from '../../lib/paxos/quorums.js';
import { FOUNDINGS } from '../../lib/peer/founding.js';
import { LOG_LEVELS } from '../../lib/runtime/log-levels.js';
import { MAX_PEERS, parseListenAddress, parseName, parsePeers } from '../addresses.js';
import { setting, toggle } from '../options.js';
import { count, oneOf, parseDuration, parseLogLevel, parseMode, parsePath, parseSize } from '../parse.js';
import { learnerSettings } from './learner-settings.js';

export function nameOption(): Option {
  return setting('--name <name>', "this process's name in the others' lists", parseName).makeOptionMandatory();
}

export function processOptions(): Option[] {
  return [
    setting('--metrics-listen <address>', 'serves /metrics, /livez and /readyz', parseListenAddress, '127.0.0.1:2381'),
    setting('--log-level <level>', LOG_LEVELS.join(', '), parseLogLevel, 'info'),
    setting('--hold-level <level>', 'keep the cluster at this feature level, to be able to downgrade', count(1, 1000)),
    setting('--peer-tls-cert <file>', 'certificate for mutual TLS between services', parsePath),
    setting('--peer-tls-key <file>', 'its key', parsePath),
    setting('--peer-tls-ca <file>', "the authority of the services' certificates", parsePath),
    toggle('--peer-tls-optional', 'also link with services that have no TLS, while turning it on or off'),
  ];
}

export function acceptorOptions(): Option[] {
  return [
    setting('--retain <size>', 'votes kept for learners that were briefly away', parseSize, '64MiB'),
    setting('--log-limit <size>', 'untrimmed votes at which writes are refused', parseSize, '4GiB'),
  ];
}

export function proposerOptions(): Option[] {
  return [
    setting(
      '--founding <rule>',
      'before founding a cluster, wait for all proposers and learners (strict), for 10 s (bounded), or for `synod init` (never)',
      oneOf(FOUNDINGS),
      'bounded',
    ),
    setting('--mode <mode>', 'classic, fast or auto, until `synod mode` sets one', parseMode, 'auto'),
    ...['phase1', 'classic', 'fast'].map((kind) =>
      setting(`--${kind}-quorum <count>`, `size of a ${kind} quorum in a new cluster`, count(1, MAX_ACCEPTORS)),
    ),
  ];
}

/** `defaultCopies` is for the help. */
export function learnerOptions(defaultCopies: string): Option[] {
  return [
    setting(
      '--listen <address>',
      'where clients connect; :2379 means every interface',
      parseListenAddress,
      '127.0.0.1:2379',
    ),
    setting('--advertise-url <url>', 'how clients reach this learner, if not at --listen', parseUrl),
    setting(
      '--trim-copies <count>',
      `learners that must hold a slot before acceptors drop it (default: ${defaultCopies})`,
      count(1, MAX_PEERS),
    ),
    setting('--tls-cert <file>', 'certificate for the client port', parsePath),
    setting('--tls-key <file>', 'its key', parsePath),
    setting('--tls-client-ca <file>', 'require client certificates from this authority', parsePath),
    toggle('--tls-optional', 'also serve clients that have no TLS, while turning it on or off'),
    ...learnerSettings(),
  ];
}

export function dataOption(): Option {
  return setting('--data <folder>', "this process's own folder", parsePath).makeOptionMandatory();
}

export function peersOption(role: string, who = `the ${role}`): Option {
  return setting(`--${role} <list>`, `${who}, as name=host:port,...`, parsePeers);
}

export function electionTimeoutOption(): Option {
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

function parseUrl(text: string): string {
  if (!/^https?:\/\//.test(text) || !URL.canParse(text))
    throw new Error('Write it as http://host:port or https://host:port.');
  return text;
}
