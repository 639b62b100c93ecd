import type { ChangeMembershipRequest } from '../generated/public/synod/v1/ChangeMembershipRequest.js';
import type { ChangeMembershipResponse__Output } from '../generated/public/synod/v1/ChangeMembershipResponse.js';
import type { InitResponse__Output } from '../generated/public/synod/v1/InitResponse.js';
import type { SetModeRequest } from '../generated/public/synod/v1/SetModeRequest.js';
import type { StatusResponse__Output } from '../generated/public/synod/v1/StatusResponse.js';
import { SynodError, wholeNumber } from './errors.js';
import { checkOptions, type Names } from './known-options.js';
import { CALL_OPTIONS, type CallOptions } from './options.js';
import type { Learners } from './transport/learners.js';
import { callUnary, methodOf, STATUS } from './transport/unary.js';

export type Mode = 'classic' | 'fast' | 'auto';

export interface QuorumSizes {
  phase1: number;
  classic: number;
  fast: number;
}

export interface ProcessStatus {
  name: string;
  role: 'acceptor' | 'proposer' | 'learner';
  /** Its peer address. */
  address: string;
  up: boolean;
  /** An acceptor that votes, a proposer that reaches a quorum, a learner that has caught up. */
  working: boolean;
  /** Why it is not working; otherwise empty. */
  problem: string;
  /** An acceptor's highest voted slot, a learner's applied slot; 0 for a proposer. */
  slot: number;
  roundTripMs: number;
  /** Where a learner serves clients; otherwise empty. */
  clientUrl: string;
  /** Its release, such as `1.1.0`; empty if it has not been heard from. */
  version: string;
  /** The highest feature level that it supports; 0 if it has not been heard from. */
  level: number;
  /** Its `--hold-level`, or 0. */
  holdLevel: number;
}

export interface Alarm {
  kind: 'no-space' | 'corrupt';
  /** Empty if it concerns the whole cluster. */
  learner: string;
  reason: string;
}

export interface StorageStatus {
  revision: number;
  compactRevision: number;
  keys: number;
  leases: number;
  logs: number;
  keyBytes: number;
  keyQuotaBytes: number;
  logBytes: number;
  logQuotaBytes: number;
  diskBytes: number;
  /** A restore has begun and not finished. */
  restoring: boolean;
  /** The learner serves no client until a restore has finished. */
  awaitsRestore: boolean;
}

/** The cluster as one learner sees it. */
export interface ClusterStatus {
  /** Every member is up, voting and caught up, and there is no alarm. */
  healthy: boolean;
  /** What keeps the cluster from working, and the next step; otherwise empty. */
  problem: string;
  /** Settings that need attention, such as lists that differ. They do not count against `healthy`. */
  warnings: string[];
  /** A proposer's name, or empty. */
  leader: string;
  mode: Mode;
  /** The kind of round in use now. */
  path: 'classic' | 'fast';
  /** Empty until the cluster has formed. */
  clusterId: string;
  /** Rises with each change of membership. */
  epoch: number;
  /** The feature level; 0 until the cluster has formed. */
  level: number;
  /** Why the level is not rising, if a process supports a higher one; otherwise empty. */
  levelNote: string;
  /** How many more disks may be lost with nothing acknowledged being lost. A learner of release 1.0.0 does not say. */
  mayLose: { acceptors: number; learners: number } | undefined;
  quorums: QuorumSizes;
  /** Slots since the learner started, by the way they were decided. */
  decisions: { fast: number; classic: number; recovered: number };
  /** The part of those that took the fast path, from 0 to 1. */
  fastShare: number;
  /** The same as `decisions.recovered`. */
  collisions: number;
  /** The learner that answered. */
  learner: string;
  appliedSlot: number;
  processes: ProcessStatus[];
  alarms: Alarm[];
  storage: StorageStatus;
}

export interface InitResult {
  /** False if the cluster was there already. */
  founded: boolean;
  clusterId: string;
}

export interface MembershipOptions extends CallOptions {
  /** For the new epoch. A size that is left out is chosen by the cluster. */
  quorums?: Partial<QuorumSizes>;
}

const MEMBERSHIP_OPTIONS: Names<MembershipOptions> = { quorums: true, ...CALL_OPTIONS };
const QUORUMS: Names<QuorumSizes> = { phase1: true, classic: true, fast: true };

const SERVICE = 'synod.v1.ClusterService';
const INIT = methodOf<object, InitResponse__Output>(SERVICE, 'Init');
const SET_MODE = methodOf<SetModeRequest, unknown>(SERVICE, 'SetMode');
const CHANGE = methodOf<ChangeMembershipRequest, ChangeMembershipResponse__Output>(SERVICE, 'ChangeMembership');
const MODES = { classic: 'MODE_CLASSIC', fast: 'MODE_FAST', auto: 'MODE_AUTO' } as const;

export async function readStatus(learners: Learners, options?: CallOptions): Promise<ClusterStatus> {
  checkOptions('status', options, CALL_OPTIONS);
  return statusOf(await callUnary(learners, STATUS, {}, { ...options, effect: 'read' }));
}

export async function init(learners: Learners, options?: CallOptions): Promise<InitResult> {
  checkOptions('init', options, CALL_OPTIONS);
  const reply = await callUnary(learners, INIT, {}, { ...options, effect: 'single-write' });
  return { founded: reply.founded, clusterId: reply.cluster_id };
}

export async function setMode(learners: Learners, mode: Mode, options?: CallOptions): Promise<void> {
  checkOptions('setMode', options, CALL_OPTIONS);
  if (!Object.hasOwn(MODES, mode)) throw new SynodError('invalid', 'the mode must be classic, fast or auto');
  await callUnary(learners, SET_MODE, { mode: MODES[mode] }, { ...options, effect: 'repeatable-write' });
}

/** Changes the set of acceptors. Each call gives the new epoch, or fails as `conflict` if the change is unsafe. */
export class Members {
  constructor(private readonly learners: Learners) {}

  /** `address` is the peer address of an acceptor that is running with an empty disk. */
  add(name: string, address: string, options?: MembershipOptions): Promise<number> {
    return this.change({ add: { name, address } }, options);
  }

  remove(name: string, options?: MembershipOptions): Promise<number> {
    return this.change({ remove: { name } }, options);
  }

  /** One leaves and another joins in one step. The names may be equal. */
  replace(name: string, newName: string, address: string, options?: MembershipOptions): Promise<number> {
    return this.change({ replace: { name, new_name: newName, address } }, options);
  }

  /** Keeps the acceptors and changes the quorum sizes. */
  setQuorums(quorums: Partial<QuorumSizes>, options?: CallOptions): Promise<number> {
    return this.change({ renew: {} }, { ...options, quorums });
  }

  private async change(change: ChangeMembershipRequest, options: MembershipOptions = {}): Promise<number> {
    checkOptions('a change of members', options, MEMBERSHIP_OPTIONS);
    checkOptions('a choice of quorums', options.quorums, QUORUMS);
    for (const [name, size] of Object.entries(options.quorums ?? {})) wholeNumber(`the ${name} quorum`, size);
    const request = { ...change, quorums: options.quorums };
    return Number((await callUnary(this.learners, CHANGE, request, { ...options, effect: 'single-write' })).epoch);
  }
}

export function statusOf(wire: StatusResponse__Output): ClusterStatus {
  const number = (field: string | undefined): number => Number(field ?? 0);
  const { decisions, storage } = wire;
  const [fast, classic, recovered] = [
    number(decisions?.fast),
    number(decisions?.classic),
    number(decisions?.recovered),
  ];
  return {
    healthy: wire.healthy,
    problem: wire.problem,
    warnings: wire.warnings,
    leader: wire.leader,
    mode: wire.mode === 'MODE_CLASSIC' ? 'classic' : wire.mode === 'MODE_FAST' ? 'fast' : 'auto',
    path: wire.path === 'MODE_FAST' ? 'fast' : 'classic',
    clusterId: wire.cluster_id,
    epoch: number(wire.epoch),
    level: wire.cluster_id === '' ? 0 : Math.max(1, wire.level),
    levelNote: wire.level_note,
    mayLose: wire.may_lose ?? undefined,
    quorums: wire.quorums ?? { phase1: 0, classic: 0, fast: 0 },
    decisions: { fast, classic, recovered },
    fastShare: fast / Math.max(1, fast + classic + recovered),
    collisions: recovered,
    learner: wire.learner,
    appliedSlot: number(wire.applied_slot),
    processes: wire.processes.map((each) => ({
      name: each.name,
      role: each.role === 'ROLE_ACCEPTOR' ? 'acceptor' : each.role === 'ROLE_PROPOSER' ? 'proposer' : 'learner',
      address: each.address,
      up: each.up,
      working: each.working,
      problem: each.problem,
      slot: number(each.slot),
      roundTripMs: each.round_trip_ms,
      clientUrl: each.client_url,
      version: each.version,
      level: each.level,
      holdLevel: each.hold_level,
    })),
    alarms: wire.alarms.map(({ kind, learner, reason }) => ({
      kind: kind === 'ALARM_KIND_NO_SPACE' ? 'no-space' : 'corrupt',
      learner,
      reason,
    })),
    storage: {
      revision: number(storage?.revision),
      compactRevision: number(storage?.compact_revision),
      keys: number(storage?.keys),
      leases: number(storage?.leases),
      logs: number(storage?.logs),
      keyBytes: number(storage?.key_bytes),
      keyQuotaBytes: number(storage?.key_quota_bytes),
      logBytes: number(storage?.log_bytes),
      logQuotaBytes: number(storage?.log_quota_bytes),
      diskBytes: number(storage?.disk_bytes),
      restoring: storage?.restoring ?? false,
      awaitsRestore: storage?.awaits_restore ?? false,
    },
  };
}
