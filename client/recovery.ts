import type { RecoverRequest } from '../generated/public/synod/v1/RecoverRequest.js';
import type { RecoverResponse__Output } from '../generated/public/synod/v1/RecoverResponse.js';
import type { Remains__Output } from '../generated/public/synod/v1/Remains.js';
import { checkOptions } from './known-options.js';
import { CALL_OPTIONS, type CallOptions } from './options.js';
import type { Learners } from './transport/learners.js';
import { callUnary, methodOf } from './transport/unary.js';

const RECOVER = methodOf<RecoverRequest, RecoverResponse__Output>('synod.v1.ClusterService', 'Recover');
const HOLDINGS = {
  HOLDING_DATA: 'data',
  HOLDING_NOTHING: 'nothing',
  HOLDING_ANOTHER_CLUSTER: 'another-cluster',
  HOLDING_UNKNOWN: 'unknown',
  HOLDING_UNSPECIFIED: 'unknown',
} as const;

export interface Remains {
  name: string;
  /** `unknown`: it does not answer. */
  holding: (typeof HOLDINGS)[keyof typeof HOLDINGS];
  /** An acceptor's highest voted slot, a learner's applied slot. */
  slot: number;
}

/** What is left of a cluster that has lost a quorum of disks, and what a recovery makes of it. */
export interface RecoveryReport {
  lostClusterId: string;
  /** Its feature level. */
  lostLevel: number;
  /** Of the new cluster; empty in a plan. */
  clusterId: string;
  acceptors: Remains[];
  learners: Remains[];
  /** The learner that is furthest ahead, or empty, and its slot. */
  learner: string;
  learnerSlot: number;
  /** The acceptors' votes supply the slots from there up to here. */
  lastSlot: number;
  /** Later slots that were voted in, and are not applied. */
  unusedSlots: number;
  /** How many are taken from acceptors. */
  registers: number;
  /** The acceptors of the new cluster. */
  members: string[];
}

/** Goes on after a quorum of acceptors' disks is lost. Both calls fail as `conflict` while that quorum is alive. */
export class Recovery {
  constructor(private readonly learners: Learners) {}

  /** Changes nothing. */
  plan(options?: CallOptions): Promise<RecoveryReport> {
    return this.call({}, options);
  }

  /** Fails as `conflict` if less can be kept than the plan says. */
  run(plan: RecoveryReport, options?: CallOptions): Promise<RecoveryReport> {
    const answering = [...plan.acceptors, ...plan.learners].flatMap(({ name, holding }) =>
      holding === 'unknown' ? [] : name,
    );
    return this.call({ confirmed: true, least_slot: plan.lastSlot, answering }, options);
  }

  /** A plan too gets the whole timeout at one learner, since the votes take a while to gather. */
  private async call(request: RecoverRequest, options: CallOptions | undefined): Promise<RecoveryReport> {
    checkOptions('a recovery', options, CALL_OPTIONS);
    const wire = await callUnary(this.learners, RECOVER, request, { ...options, effect: 'single-write' });
    const remainsOf = ({ name, holding, slot }: Remains__Output): Remains => ({
      name,
      holding: HOLDINGS[holding] ?? 'unknown',
      slot: Number(slot),
    });
    return {
      lostClusterId: wire.lost_cluster_id,
      lostLevel: wire.lost_level,
      clusterId: wire.cluster_id,
      acceptors: wire.acceptors.map(remainsOf),
      learners: wire.learners.map(remainsOf),
      learner: wire.learner,
      learnerSlot: Number(wire.learner_slot),
      lastSlot: Number(wire.last_slot),
      unusedSlots: Number(wire.unused_slots),
      registers: Number(wire.registers),
      members: wire.members,
    };
  }
}
