import { Counter, exponentialBuckets, Histogram, type Registry } from 'prom-client';
import { MODES } from '../../lib/paxos/types.js';
import { gauge, labelledGauge, latencyHistogram } from '../../lib/runtime/metrics.js';
import type { LearnerEvent } from './core/context.js';
import type { LearnerCore } from './core/learner.js';

/** Returns the function that takes the core's events. */
export function eventMetrics(registry: Registry): (event: LearnerEvent) => void {
  const commits = latencyHistogram(
    registry,
    'synod_commit_duration_seconds',
    'From sending a value to applying it.',
    'path',
  );
  const barriers = latencyHistogram(registry, 'synod_barrier_duration_seconds', 'Wait that makes reads linearizable.');
  const batches = new Histogram({
    name: 'synod_batch_commands',
    help: 'Commands in each value that this learner sent.',
    buckets: exponentialBuckets(1, 2, 14),
    registers: [registry],
  });
  for (const path of ['fast', 'classic', 'recovered']) commits.zero({ path });

  return (event) => {
    if (event.kind === 'committed') commits.observe({ path: event.path }, event.elapsedMs / 1000);
    else if (event.kind === 'barrier') barriers.observe(event.elapsedMs / 1000);
    else if (event.kind === 'sent-value') batches.observe(event.commands);
  };
}

/** Read from the core when they are scraped. */
export function stateMetrics(registry: Registry, core: LearnerCore): void {
  const acceptors = (): { working: boolean }[] => core.status().processes.filter(({ role }) => role === 'acceptor');
  gauge(registry, 'synod_applied_slot', 'The last slot applied.', () => core.appliedSlot);
  gauge(registry, 'synod_learner_lag_slots', 'Slots known to exist and not yet applied.', () => core.lagSlots);
  gauge(registry, 'synod_has_leader', 'Whether this learner knows of a leader.', () => core.hasLeader);
  gauge(registry, 'synod_epoch', 'The number of the current membership.', () => core.status().epoch);
  gauge(registry, 'synod_level', "The cluster's feature level.", () => core.status().level);
  labelledGauge(registry, 'synod_spare_disks', 'Disks that may be lost without losing data.', 'kind', () => {
    const { acceptors, learners } = core.status().mayLose;
    return Object.entries({ acceptor: acceptors, learner: learners });
  });
  gauge(registry, 'synod_voters', 'Acceptors in the membership.', () => acceptors().length);
  gauge(
    registry,
    'synod_live_voters',
    'Members that answer and vote.',
    () => acceptors().filter(({ working }) => working).length,
  );
  labelledGauge(registry, 'synod_quorum_size', 'Acceptors in each kind of quorum.', 'kind', () =>
    Object.entries(core.status().quorums),
  );
  labelledGauge(registry, 'synod_mode', 'One for the mode that is set.', 'mode', () =>
    MODES.map((mode) => [mode, mode === core.status().mode]),
  );
  new Counter({
    name: 'synod_slots_decided_total',
    help: 'Slots applied, by the way that they were decided.',
    labelNames: ['path'],
    registers: [registry],
    collect(): void {
      this.reset();
      for (const [path, count] of Object.entries(core.status().decisions)) this.inc({ path }, count);
    },
  });
}
