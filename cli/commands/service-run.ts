import { quorumProblem, quorumsFor } from '../../lib/paxos/quorums.js';
import type { Mode } from '../../lib/paxos/types.js';
import type { Founding } from '../../lib/peer/founding.js';
import { LEVEL, type Release } from '../../lib/peer/levels.js';
import type { Role } from '../../lib/peer/messages.js';
import { type Address, formatAddress } from '../../lib/runtime/address.js';
import { Process, type ProcessSettings } from '../../lib/runtime/process.js';
import { messageOf } from '../../lib/runtime/rpc-error.js';
import type { CertificateFiles } from '../../lib/runtime/tls.js';
import { tuneV8 } from '../../lib/runtime/v8.js';
import { type LearnerSettings, NOT_AS_IN_ETCD } from '../../services/learner/settings.js';
import { CommandError, EXIT } from '../exit.js';
import { VERSION } from '../version.js';
import { sendWarnings } from '../warnings.js';

export type Peers = ReadonlyMap<string, string>;

export interface CommonFlags extends Omit<ProcessSettings, 'peerTls'> {
  holdLevel?: number;
  peerTlsCert?: string;
  peerTlsKey?: string;
  peerTlsCa?: string;
  peerTlsOptional?: boolean;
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
  learners?: Peers;
  founding: Founding;
  mode: Mode;
  phase1Quorum?: number;
  classicQuorum?: number;
  fastQuorum?: number;
  electionTimeout: number;
}

export interface LearnerFlags extends CommonFlags, Omit<LearnerSettings, 'maxRequestBytes'> {
  maxInFlightBytes: number;
  maxRequestBytes?: number;
  data: string;
  listen: Address;
  advertiseUrl?: string;
  acceptors: Peers;
  proposers: Peers;
  learners?: Peers;
  trimCopies?: number;
  warmUp: number;
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
  tlsOptional?: boolean;
}

/** Opens a service's disk and starts it. */
type Start = (process: Process) => Promise<unknown>;

export const usage = (message: string): CommandError => new CommandError(message, EXIT.usage);

/** Runs a process with these services, in the order of the roles. */
export async function runServices(flags: CommonFlags, services: Partial<Record<Role, Start>>): Promise<void> {
  const peerTls = certificateFiles('--peer-tls', {
    cert: flags.peerTlsCert,
    key: flags.peerTlsKey,
    ca: flags.peerTlsCa,
    isOptional: flags.peerTlsOptional,
  });
  if (peerTls && !peerTls.ca) throw usage('--peer-tls-ca is missing: services always check each other');
  tuneV8(services.learner === undefined);
  const process = new Process({ ...flags, peerTls }, Object.keys(services) as Role[]);
  sendWarnings((warning) => process.log.warn(warning));
  // A learner logs this with its other warnings.
  if (flags.peerTlsOptional && !services.learner) process.log.warn(plainWarning('--peer-tls-optional', 'peer'));
  await Promise.all(Object.values(services).map((start) => start(process)));
  process.runUntilStopped();
}

export async function prepareAcceptor(flags: AcceptorFlags, ownLearner?: string): Promise<Start> {
  if (flags.logLimit < 2 * flags.retain) throw usage('--log-limit must be at least twice --retain');
  const limits = { electionTimeoutMs: flags.electionTimeout, retainBytes: flags.retain, logLimitBytes: flags.logLimit };
  const settings = { ...common(flags), data: flags.data, ownLearner, ...limits };
  const { startAcceptor } = await import('../../services/acceptor/service.js');
  return (process) => startAcceptor(process, settings);
}

export async function prepareProposer(flags: ProposerFlags, ownAcceptor?: string): Promise<Start> {
  const { acceptors, learners = new Map(), founding, mode } = flags;
  const proposers = ownRole(flags, 'proposers', flags.proposers);
  requireDistinct(flags.name, proposers, acceptors, learners);
  const quorums = quorumsFor(acceptors.size, {
    phase1: flags.phase1Quorum,
    classic: flags.classicQuorum,
    fast: flags.fastQuorum,
  });
  const problem = quorumProblem(acceptors.size, quorums);
  if (problem) throw usage(problem);
  const settings = {
    ...common(flags),
    acceptors,
    proposers,
    learners,
    founding,
    mode,
    quorums,
    ownAcceptor,
    electionTimeoutMs: flags.electionTimeout,
  };
  const { startProposer } = await import('../../services/proposer/service.js');
  return (process) => startProposer(process, settings);
}

export async function prepareLearner(flags: LearnerFlags): Promise<Start> {
  const { acceptors, proposers, listen } = flags;
  const learners = ownRole(flags, 'learners', flags.learners);
  requireDistinct(flags.name, learners, acceptors, proposers);
  const [copies, listed] = [flags.trimCopies, learners.size || 1];
  if (copies && copies > listed) throw usage(`--trim-copies is ${copies}, but --learners lists only ${listed}`);
  const clientTls = certificateFiles('--tls', {
    cert: flags.tlsCert,
    key: flags.tlsKey,
    ca: flags.tlsClientCa,
    isOptional: flags.tlsOptional,
  });
  const clientUrl =
    flags.advertiseUrl ?? `${clientTls && !clientTls.isOptional ? 'https' : 'http'}://${formatAddress(listen)}`;
  const { maxRequestBytes = flags.maxInFlightBytes } = flags;
  const flagWarnings = [
    ...(flags.maxRequestBytes === undefined ? [] : [NOT_AS_IN_ETCD]),
    ...(flags.peerTlsOptional ? [plainWarning('--peer-tls-optional', 'peer')] : []),
    ...(flags.tlsOptional ? [plainWarning('--tls-optional', 'client')] : []),
  ];
  const settings = {
    ...flags,
    ...common(flags),
    maxRequestBytes,
    flagWarnings,
    learners,
    copies,
    clientUrl,
    clientTls,
  };
  const { startLearner } = await import('../../services/learner/service.js');
  return async (process) => {
    await startLearner(process, settings);
    if (flags.warmUp > 0) void warmUp(process, settings.release, flags.warmUp);
  };
}

/** The process is not ready meanwhile, for at most `limitMs`. A failure costs only speed. */
async function warmUp(process: Process, release: Release, limitMs: number): Promise<void> {
  const [startedAtMs, signal] = [performance.now(), AbortSignal.timeout(limitMs)];
  process.isWarmingUp = true;
  try {
    const { rehearse } = await import('../warm-up/rehearsal.js');
    const calls = await rehearse(release, signal);
    process.log.info({ calls, ms: Math.round(performance.now() - startedAtMs) }, 'has warmed up');
  } catch (error) {
    process.log.warn({ reason: messageOf(error) }, 'could not warm up, and will be slower at first');
  }
  process.isWarmingUp = false;
}

function common({ name, peerListen, holdLevel = 0 }: CommonFlags): { name: string; address: string; release: Release } {
  return { name, address: formatAddress(peerListen), release: { version: VERSION, level: LEVEL, holdLevel } };
}

function certificateFiles(
  prefix: string,
  { cert, key, ...rest }: Partial<CertificateFiles>,
): CertificateFiles | undefined {
  if (cert && key) return { cert, key, ...rest };
  if (cert || key || rest.ca || rest.isOptional) throw usage(`TLS needs both ${prefix}-cert and ${prefix}-key`);
  return undefined;
}

function plainWarning(flag: string, port: string): string {
  return `${flag} lets anybody use the ${port} port without TLS: take it away once the change is made`;
}

/** Without a list, the process finds the others of its role through its peers. */
function ownRole({ name }: CommonFlags, role: string, peers: Peers | undefined): Peers {
  if (peers && !peers.has(name))
    throw usage(`--name is ${name}, which --${role} does not list: ${[...peers.keys()].join(', ')}`);
  return peers ?? new Map();
}

function requireDistinct(own: string, ownList: Peers, ...others: Peers[]): void {
  const names = [...new Set([own, ...ownList.keys()]), ...others.flatMap((peers) => [...peers.keys()])];
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) throw usage(`the name ${repeated} is used in two roles: every process needs its own`);
}
