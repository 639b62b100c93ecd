import type { Mode, Quorums } from '../../../lib/paxos/types.js';
import type { Role } from '../../../lib/peer/messages.js';
import type { Results } from './results.js';

/** How the ids begin under which learners send their unary calls. */
export const OWN_CLIENT_PREFIX = 'learner/';

/** Consecutive commands of one client. They apply together, exactly once, after all of that client's earlier ones. */
export interface ClientBatch {
  /** Chosen at random by the client; at most 64 bytes. */
  client: string;
  /** `Replica.appliedSlot` of any learner before the client's first command. It tells new clients from evicted ones. */
  since: number;
  /** Batches count densely from 1. A retry repeats the same commands under the same number. */
  sequence: number;
  /** The client has the answers to all batches up to this one, so they may be forgotten. */
  acknowledged: number;
  /** Encoded `synod.v1.Command`s. */
  commands: Buffer[];
  /** From feature level 2. Only this user is given the results, or may go on under this client's id. */
  user?: string;
}

export interface ProcessStatus {
  name: string;
  role: Role;
  address: string;
  up: boolean;
  /** An acceptor that votes, a proposer that reaches a quorum, a learner that has caught up. */
  working: boolean;
  /** For people: why it is not working, or what needs attention although it is. */
  problem: string;
  /** An acceptor's highest voted slot, a learner's applied slot; 0 for a proposer. */
  slot: number;
  roundTripMs: number;
  /** Where a learner serves clients, as a URL; otherwise empty. */
  clientUrl: string;
  /** Its release when it was last reached; empty if it never was. */
  version: string;
  /** The highest feature level that it supports; 0 if it was never reached. */
  level: number;
  /** Its --hold-level, or 0. */
  holdLevel: number;
}

/** The cluster as this learner sees it. */
export interface ClusterStatus {
  /** 16 hex digits; empty until the cluster has formed. */
  clusterId: string;
  /** Never falls. */
  epoch: number;
  /** A proposer's name, or empty. */
  leader: string;
  mode: Mode;
  /** The kind of round in use now. */
  path: 'classic' | 'fast';
  quorums: Quorums;
  /** Since this learner started: slots by the way they were decided. `recovered` counts collisions. */
  decisions: { fast: number; classic: number; recovered: number };
  healthy: boolean;
  /** For people: why nothing can be decided, and what to do; otherwise empty. */
  problem: string;
  /** For people: settings that work now, and may not after a failure. */
  warnings: string[];
  /** The feature level; 0 until the cluster has formed. */
  level: number;
  /** For people: why the level is lower than the leader supports; otherwise empty. */
  levelNote: string;
  /** How many more disks of each role may be lost now, with no loss of data. */
  mayLose: { acceptors: number; learners: number };
  processes: ProcessStatus[];
}

export type MembershipChange = (
  | { kind: 'add'; name: string; address: string }
  | { kind: 'remove'; name: string }
  /** The acceptor `name` leaves and `newName` joins in one step. The names may be equal. */
  | { kind: 'replace'; name: string; newName: string; address: string }
  /** The same acceptors in a new epoch. It moves every register into the learners' state, as a backup needs. */
  | { kind: 'renew' }
) & { quorums?: Partial<Quorums> };

/** What one acceptor or learner has left of a cluster that has lost its quorum. */
export interface Remains {
  name: string;
  role: Role;
  /** `foreign`: its data is of another cluster. */
  state: 'holds-data' | 'blank' | 'foreign' | 'silent';
  /** An acceptor's highest voted slot, a learner's applied slot. For a silent learner, the last that was heard. */
  slot: number;
}

export interface RecoveryOrder {
  /** The recovery is refused if it could not keep the slots up to here. */
  leastSlot: number;
  /** Likewise if one of these does not answer. */
  answering: string[];
  /** Applied last, to mark the break in history. */
  command: Buffer;
}

export interface RecoveryReport {
  lostClusterId: string;
  /** At level 1, processes that do not answer may be of a release that cannot be told of the recovery. */
  lostLevel: number;
  /** Of the new cluster; empty if this is only a report. */
  clusterId: string;
  remains: Remains[];
  /** The learner that is furthest ahead, or empty, and how far that is. */
  learner: string;
  learnerSlot: number;
  /** Acceptors' votes supply the slots from there up to here. */
  lastSlot: number;
  /** Later slots that were voted in. They follow one that nobody has, or are too many to hold. */
  unusedSlots: number;
  /** Taken from acceptors. */
  registers: number;
  /** The acceptors of the new cluster. */
  members: string[];
}

export type CallKind = 'read' | 'write';

/** An urgent call goes first. A patient one has no other learner to go to, so it waits even while this one cannot serve. */
export type Manner = 'urgent' | 'patient';

/** What keeps a learner from serving. */
export type Hindrance =
  /** It follows no log until an operator acts. */
  | 'stuck'
  /** It reaches too few of the members, or they have lost their disks. */
  | 'no-quorum'
  /** It has not caught up, and another learner has. */
  | 'outrun'
  /** It has not caught up, and neither has any other that it reaches. */
  | 'behind'
  /** Also while the members are entering an epoch. */
  | 'no-leader'
  /** There is a leader, and it reaches no proposer. */
  | 'stranded';

/**
 * Consensus, as the client port uses it. Every failure is a `RpcError`. It is RESOURCE_EXHAUSTED when a queue is full,
 * and a `NotServingError` when the learner cannot serve: both come at once, and nothing has happened. Otherwise it is
 * UNAVAILABLE with the reason, when `timeoutMs` passes or the learner gives up or stops, and the outcome is unknown.
 */
export interface Replica {
  readonly name: string;
  readonly appliedSlot: number;
  /** Whether a quorum and a leader are in reach. Cheap. */
  readonly hasLeader: boolean;
  /** Whether this learner has applied nearly all that it knows to be chosen. Cheap. */
  readonly caughtUp: boolean;
  /** For people: what keeps it from serving reads and writes; empty if nothing does. Cheap if nothing does. */
  readonly whyHindered: string;
  /** Whether it has yet to serve since its start, and can be expected to get there by itself. Cheap. */
  readonly isJoining: boolean;
  /** The feature level of the next slot that this learner applies. Cheap. */
  readonly level: number;
  /** Why this learner must serve nothing but its status; otherwise empty. Cheap. */
  readonly refusal: string;
  /** Whether this learner has not caught up, and one that has applied more says that authentication is on. Cheap. */
  readonly isBehindGuardedPeer: boolean;

  /** Applies one encoded command exactly once, and gives its encoded result. */
  execute(command: Buffer, timeoutMs: number, manner?: Manner): Promise<Buffer>;

  /**
   * Gives one encoded result for each command; a retry gets the first results. Submit a client's batches in order.
   * FAILED_PRECONDITION: the client was evicted from the table, or these results were forgotten.
   */
  submit(batch: ClientBatch, timeoutMs: number): Promise<Results>;

  /** Resolves once this learner has applied every write that was acknowledged anywhere before the call. */
  barrier(timeoutMs: number, manner?: 'patient'): Promise<void>;

  /**
   * Writes `value` if the register is empty, or only reads it. Gives the chosen value, if there is one.
   * `isAllowed` is asked before each attempt, so also in each new epoch.
   */
  register(
    name: string,
    value: Buffer | undefined,
    timeoutMs: number,
    isAllowed?: () => boolean,
  ): Promise<Buffer | undefined>;

  status(): ClusterStatus;
  setMode(mode: Mode, timeoutMs: number): Promise<void>;
  /** Resolves once this learner is in the new epoch. FAILED_PRECONDITION, with the reason, for an unsafe change. */
  changeMembership(change: MembershipChange, timeoutMs: number): Promise<void>;
  /** Founds a cluster, or gives false if one works already. FAILED_PRECONDITION if a process holds one that does not. */
  found(timeoutMs: number): Promise<boolean>;
  /** Makes a new cluster of what is left, or without an order says what it would do. FAILED_PRECONDITION if it may not. */
  recover(order: RecoveryOrder | undefined, timeoutMs: number): Promise<RecoveryReport>;
}
