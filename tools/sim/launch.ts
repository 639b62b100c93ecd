import { quorumsFor } from '../../lib/paxos/quorums.js';
import { DEFAULT_ELECTION_TIMEOUT_MS, type Host } from '../../lib/peer/core.js';
import type { Founding } from '../../lib/peer/founding.js';
import { LEVEL, type Release } from '../../lib/peer/levels.js';
import type { Identity } from '../../lib/peer/neighbours.js';
import { AcceptorCore, type AcceptorSettings } from '../../services/acceptor/core/acceptor.js';
import { LearnerCore } from '../../services/learner/core/learner.js';
import { ProposerCore } from '../../services/proposer/core/proposer.js';
import type { SimEvent, World, WorldOptions } from './world.js';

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

/** How one process is started. A change takes effect at its next start. */
export interface Flags {
  release: Release;
  founding: Founding;
  /** Names. A list that is not given is empty. */
  acceptors: string[];
  proposers: string[];
  learners: string[];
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

export function launchAcceptor(world: World, name: string, host: Host<SimEvent>): AcceptorCore {
  const settings = { ...ACCEPTOR_DEFAULTS, ...world.options.acceptorSettings, release: world.flags(name).release };
  return new AcceptorCore(world.disk(name), settings, host);
}

export function launchProposer(world: World, name: string, host: Host<SimEvent>): ProposerCore {
  const { mode, quorums, acceptors, acceptorSettings } = world.options;
  const { founding, acceptors: listed } = world.flags(name);
  const settings = {
    ...identityOf(name, world.flags(name)),
    mode,
    founding,
    quorums: quorumsFor(listed.length, listed.length === acceptors ? quorums : {}),
    electionTimeoutMs: acceptorSettings?.electionTimeoutMs ?? DEFAULT_ELECTION_TIMEOUT_MS,
  };
  return new ProposerCore(settings, host);
}

export function launchLearner(world: World, name: string, host: Host<SimEvent>): LearnerCore {
  const { copies, maxClients = 1000 } = world.options;
  const settings = { ...identityOf(name, world.flags(name)), clientUrl: '', copies, checkpointMs: 100, maxClients };
  const database = world.machine(name).start();
  return new LearnerCore(settings, database, { ...host, hashes: () => database.health.hashes(), alarm: () => '' });
}

function identityOf(name: string, { release, acceptors, proposers, learners }: Flags): Identity {
  const routes = (names: string[]): Map<string, string> => new Map(names.map((each) => [each, `${each}:1`]));
  const lists = { acceptors: routes(acceptors), proposers: routes(proposers), learners: routes(learners) };
  return { name, address: `${name}:1`, release, ...lists };
}
