import type { Mode, Quorums } from '../../lib/paxos/types.js';
import type { Founding } from '../../lib/peer/founding.js';
import type { Release } from '../../lib/peer/levels.js';
import type { AcceptorEvent, AcceptorSettings } from '../../services/acceptor/core/acceptor.js';
import type { LearnerEvent } from '../../services/learner/core/context.js';
import type { DatabaseSettings } from '../../services/learner/database/host.js';
import type { ProposerEvent } from '../../services/proposer/core/context.js';

export type SimEvent = AcceptorEvent | ProposerEvent | LearnerEvent;

export interface WorldOptions {
  seed: number;
  acceptors: number;
  proposers: number;
  learners: number;
  mode: Mode;
  quorums?: Partial<Quorums>;
  /** Acceptors that run blank, until they are added. */
  spares?: number;
  /** Process i of each role is in zone i. */
  zoneDelayMs?: number;
  /** The longest time between a process's input and its drain. */
  workMs?: number;
  encodes?: boolean;
  maxClients?: number;
  /** How many learners must hold a slot before it is trimmed. */
  copies?: number;
  /** Each clock runs fast or slow by up to this share. */
  drift?: number;
  acceptorSettings?: Partial<AcceptorSettings>;
  founding?: Founding;
  /** By process: where it differs from the others. */
  flags?: Record<string, Partial<Flags>>;
  /** How much work a learner does in one turn. By default, all that there is. */
  sliceUnits?: number;
  database?: Partial<DatabaseSettings & { historyRevisions: number }>;
}

/** How one process is started. A change takes effect at its next start. */
export interface Flags {
  release: Release;
  founding: Founding;
  /** Names. A list that is not given is empty. */
  acceptors: string[];
  proposers: string[];
  learners: string[];
}
