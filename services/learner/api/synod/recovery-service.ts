import type { RecoverRequest__Output } from '../../../../generated/public/synod/v1/RecoverRequest.js';
import type { RecoverResponse } from '../../../../generated/public/synod/v1/RecoverResponse.js';
import type { RecoveryReport, Remains } from '../../core/replica.js';
import { breakCommand } from '../../database/control/break.js';
import type { ClientContext } from '../port/context.js';

const HOLDINGS = {
  'holds-data': 'HOLDING_DATA',
  blank: 'HOLDING_NOTHING',
  foreign: 'HOLDING_ANOTHER_CLUSTER',
  silent: 'HOLDING_UNKNOWN',
} as const;

export function serveRecovery({ router, replica }: ClientContext): void {
  router.unary<RecoverRequest__Output, RecoverResponse>(
    'synod.v1.ClusterService/Recover',
    'recover',
    async ({ confirmed, least_slot, answering }, call) => {
      const order = confirmed
        ? { leastSlot: Number(least_slot), answering, command: breakCommand(Date.now()) }
        : undefined;
      return describe(await replica.recover(order, call.timeoutMs));
    },
  );
}

function describe(report: RecoveryReport): RecoverResponse {
  const remainsOf = (wanted: Remains['role']): RecoverResponse['acceptors'] =>
    report.remains.flatMap(({ name, role, state, slot }) =>
      role === wanted ? { name, holding: HOLDINGS[state], slot } : [],
    );
  return {
    lost_cluster_id: report.lostClusterId,
    lost_level: report.lostLevel,
    cluster_id: report.clusterId,
    acceptors: remainsOf('acceptor'),
    learners: remainsOf('learner'),
    learner: report.learner,
    learner_slot: report.learnerSlot,
    last_slot: report.lastSlot,
    unused_slots: report.unusedSlots,
    registers: report.registers,
    members: report.members,
  };
}
