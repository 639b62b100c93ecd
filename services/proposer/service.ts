import { setTimeout as sleep } from 'node:timers/promises';
import { Counter } from 'prom-client';
import { levelOf, memberNames } from '../../lib/paxos/membership.js';
import type { Driver } from '../../lib/runtime/driver.js';
import { gauge } from '../../lib/runtime/metrics.js';
import type { Process } from '../../lib/runtime/process.js';
import { obstacle } from '../../lib/runtime/readiness.js';
import { Service } from '../../lib/runtime/service.js';
import type { ProposerEvent, ProposerSettings } from './core/context.js';
import { ProposerCore } from './core/proposer.js';

/** Time for the resignation to leave before the streams close. */
const HAND_OVER_MS = 50;

export async function startProposer(process: Process, settings: ProposerSettings): Promise<void> {
  const service = new Service({ name: settings.name, role: 'proposer' }, process);
  const core = new ProposerCore(settings, service.host(observer(service)));
  gauge(service.registry, 'synod_is_leader', 'Whether this proposer leads.', () => core.isLeader);
  gauge(
    service.registry,
    'synod_fast_round_open',
    'Whether this proposer leads a fast round.',
    () => core.isFastRoundOpen,
  );

  const driver: Driver = await service.start(core, {
    obstacles: () => obstacle('consensus', core.whyIdle),
    async handOver() {
      driver.input(() => core.retire());
      await sleep(HAND_OVER_MS);
    },
  });
}

function observer({ log, registry }: Service): (event: ProposerEvent) => void {
  const counter = (name: string, help: string): Counter => new Counter({ name, help, registers: [registry] });
  const elections = counter('synod_elections_total', 'Times that this proposer became the leader.');
  const collisions = counter('synod_collisions_total', 'Slots of fast rounds that this leader had to recover.');
  const lostSlots = counter('synod_lost_slots_total', 'Fast proposals that lost their slot and were made again.');
  const registerRounds = counter('synod_register_rounds_total', 'Register calls that needed a phase 1.');
  // A leader also takes a new ballot to close a fast round or to enter an epoch. That is no election.
  let leads = false;

  return (event) => {
    switch (event.kind) {
      case 'elected':
        if (!leads) elections.inc();
        log[leads ? 'debug' : 'info']({ round: event.ballot.round, recoveredSlots: event.recoveredSlots }, 'leads');
        leads = true;
        return;
      case 'stepped-down':
        if (leads) log.info({ reason: event.reason }, 'stepped down');
        leads = false;
        return;
      case 'fast-round':
        return log.info(event.open ? 'opened a fast round' : 'closed the fast round');
      case 'collision':
        return collisions.inc();
      case 'lost-slot':
        return lostSlots.inc();
      case 'register-round':
        return registerRounds.inc();
      case 'changing-epoch':
        return log.info({ members: event.plan.members.map(({ name }) => name) }, 'is ending the epoch');
      case 'gave-up-change':
        return log.warn({ reason: event.reason }, 'keeps the members as they are');
      case 'waiting-to-found':
        return log.info({ reason: event.reason }, 'has no cluster');
      case 'founding':
        if (event.without.length === 0) return log.info('is founding a cluster');
        return log.warn({ silent: event.without }, 'is founding a cluster, although not everybody has answered');
      case 'entered-epoch': {
        const { clusterId, epoch, quorums } = event.membership;
        const [members, featureLevel] = [memberNames(event.membership), levelOf(event.membership)];
        return log.info({ clusterId, epoch, members, quorums, featureLevel }, 'entered an epoch');
      }
    }
  };
}
