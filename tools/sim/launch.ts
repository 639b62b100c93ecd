import { quorumsFor } from '../../lib/paxos/quorums.js';
import { DEFAULT_ELECTION_TIMEOUT_MS, type Host } from '../../lib/peer/core.js';
import { LEVEL, type Release } from '../../lib/peer/levels.js';
import type { Identity } from '../../lib/peer/neighbours.js';
import { AcceptorCore, type AcceptorSettings } from '../../services/acceptor/core/acceptor.js';
import type { AcceptorDisk } from '../../services/acceptor/core/disk.js';
import { LearnerCore } from '../../services/learner/core/learner.js';
import type { Database } from '../../services/learner/database/database.js';
import { ProposerCore } from '../../services/proposer/core/proposer.js';
import type { Flags, SimEvent, WorldOptions } from './options.js';

export const RELEASE: Release = { version: 'simulated', level: LEVEL, holdLevel: 0 };

export const ACCEPTOR_DEFAULTS: AcceptorSettings = {
  release: RELEASE,
  electionTimeoutMs: DEFAULT_ELECTION_TIMEOUT_MS,
  pageBytes: 64 * 1024,
  registerBytes: 1024 * 1024,
  retainBytes: 1024 * 1024,
  retainForLaggardsBytes: 4 * 1024 * 1024,
  logLimitBytes: Number.POSITIVE_INFINITY,
};

export interface Launch {
  options: WorldOptions;
  flags: Flags;
  host: Host<SimEvent>;
}

export function namesOf(prefix: string, count: number): string[] {
  return Array.from({ length: count }, (_, i) => prefix + i);
}

/** With the lists that are right when the cluster is founded. */
export function flagsFor(name: string, options: WorldOptions): Flags {
  return {
    release: RELEASE,
    founding: options.founding ?? 'strict',
    acceptors: namesOf('a', options.acceptors),
    proposers: namesOf('p', options.proposers),
    learners: namesOf('l', options.learners),
    ...options.flags?.[name],
  };
}

export function launchAcceptor(disk: AcceptorDisk, { options, flags, host }: Launch): AcceptorCore {
  const settings = { ...ACCEPTOR_DEFAULTS, ...options.acceptorSettings, release: flags.release };
  return new AcceptorCore(disk, settings, host);
}

export function launchProposer(name: string, { options, flags, host }: Launch): ProposerCore {
  const { mode, quorums, acceptors, acceptorSettings } = options;
  const { founding, acceptors: listed } = flags;
  const settings = {
    ...identityOf(name, flags),
    mode,
    founding,
    quorums: quorumsFor(listed.length, listed.length === acceptors ? quorums : {}),
    electionTimeoutMs: acceptorSettings?.electionTimeoutMs ?? DEFAULT_ELECTION_TIMEOUT_MS,
  };
  return new ProposerCore(settings, host);
}

export function launchLearner(name: string, database: Database, { options, flags, host }: Launch): LearnerCore {
  const { maxClients = 1000 } = options;
  const copies = copiesFor(options, flags.learners.length);
  const settings = { ...identityOf(name, flags), clientUrl: '', copies, checkpointMs: 100, maxClients };
  return new LearnerCore(settings, database, { ...host, hashes: () => database.health.hashes(), alarm: () => '' });
}

/** The command line refuses more copies than it lists learners. */
export function copiesFor({ copies }: WorldOptions, listed: number): number | undefined {
  return copies && copies <= listed ? copies : undefined;
}

function identityOf(name: string, { release, acceptors, proposers, learners }: Flags): Identity {
  const routes = (names: string[]): Map<string, string> => new Map(names.map((each) => [each, `${each}:1`]));
  const lists = { acceptors: routes(acceptors), proposers: routes(proposers), learners: routes(learners) };
  return { name, address: `${name}:1`, release, ...lists };
}
