import { quorumProblem, quorumsFor } from '../../lib/paxos/quorums.js';
import type { Mode } from '../../lib/paxos/types.js';
import { type Address, formatAddress } from '../../lib/runtime/address.js';
import type { ServiceSettings } from '../../lib/runtime/service.js';
import type { CertificateFiles } from '../../lib/runtime/tls.js';
import type { LearnerSettings } from '../../services/learner/settings.js';
import { CommandError, EXIT } from '../exit.js';

type Peers = ReadonlyMap<string, string>;

interface CommonFlags extends Omit<ServiceSettings, 'peerTls'> {
  peerTlsCert?: string;
  peerTlsKey?: string;
  peerTlsCa?: string;
}

export interface AcceptorFlags extends CommonFlags {
  data: string;
  electionTimeout: number;
  retain: number;
  logLimit: number;
}

export interface ProposerFlags extends CommonFlags {
  acceptors: Peers;
  proposers?: Peers;
  mode: Mode;
  phase1Quorum?: number;
  classicQuorum?: number;
  fastQuorum?: number;
  electionTimeout: number;
}

export interface LearnerFlags extends CommonFlags, LearnerSettings {
  data: string;
  listen: Address;
  advertiseUrl?: string;
  acceptors: Peers;
  proposers: Peers;
  learners?: Peers;
  trimCopies?: number;
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
}

const usage = (message: string): CommandError => new CommandError(message, EXIT.usage);

export async function startAcceptor(flags: AcceptorFlags): Promise<void> {
  if (flags.logLimit < 2 * flags.retain) throw usage('--log-limit must be at least twice --retain');
  const limits = { electionTimeoutMs: flags.electionTimeout, retainBytes: flags.retain, logLimitBytes: flags.logLimit };
  const settings = { ...common(flags), data: flags.data, ...limits };
  await (await import('../../services/acceptor/service.js')).runAcceptor(settings);
}

export async function startProposer(flags: ProposerFlags): Promise<void> {
  const { acceptors, mode } = flags;
  const proposers = ownRole(flags, 'proposers', flags.proposers);
  requireDistinct(acceptors, proposers);
  const quorums = quorumsFor(acceptors.size, {
    phase1: flags.phase1Quorum,
    classic: flags.classicQuorum,
    fast: flags.fastQuorum,
  });
  const problem = quorumProblem(acceptors.size, quorums);
  if (problem) throw usage(problem);
  const settings = { ...common(flags), acceptors, proposers, mode, quorums, electionTimeoutMs: flags.electionTimeout };
  await (await import('../../services/proposer/service.js')).runProposer(settings);
}

export async function startLearner(flags: LearnerFlags): Promise<void> {
  const { acceptors, proposers, listen } = flags;
  const learners = ownRole(flags, 'learners', flags.learners);
  requireDistinct(acceptors, proposers, learners);
  const copies = flags.trimCopies ?? Math.min(2, learners.size);
  if (copies > learners.size) throw usage(`--trim-copies is ${copies}, but --learners lists only ${learners.size}`);
  const clientTls = certificateFiles('--tls', flags.tlsCert, flags.tlsKey, flags.tlsClientCa);
  const clientUrl = flags.advertiseUrl ?? `${clientTls ? 'https' : 'http'}://${formatAddress(listen)}`;
  const settings = { ...flags, ...common(flags), learners, copies, clientUrl, clientTls };
  await (await import('../../services/learner/service.js')).runLearner(settings);
}

function common(flags: CommonFlags): ServiceSettings {
  const { name, peerListen, metricsListen, logLevel } = flags;
  const peerTls = certificateFiles('--peer-tls', flags.peerTlsCert, flags.peerTlsKey, flags.peerTlsCa);
  if (peerTls && !peerTls.ca) throw usage('--peer-tls-ca is missing: services always check each other');
  return { name, peerListen, metricsListen, logLevel, peerTls };
}

function certificateFiles(prefix: string, cert?: string, key?: string, ca?: string): CertificateFiles | undefined {
  if (cert && key) return { cert, key, ca };
  if (cert || key || ca) throw usage(`TLS needs both ${prefix}-cert and ${prefix}-key`);
  return undefined;
}

/** Without a list, the process is the only one of its role. */
function ownRole({ name, peerListen }: CommonFlags, role: string, peers: Peers | undefined): Peers {
  if (peers && !peers.has(name))
    throw usage(`--name is ${name}, which --${role} does not list: ${[...peers.keys()].join(', ')}`);
  return peers ?? new Map([[name, formatAddress(peerListen)]]);
}

function requireDistinct(...lists: Peers[]): void {
  const names = lists.flatMap((peers) => [...peers.keys()]);
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) throw usage(`the name ${repeated} is used in two roles: every process needs its own`);
}
